"""The judge, the measured kernel error and the numerics under the search."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data as pictures

from benchmarks.shaken import by_day, random_path, shot
from napari_tvdeblur._blind.descent import loops
from napari_tvdeblur._blind.descent.alternation import gradients
from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._blind.kernel_error import kernel_error
from napari_tvdeblur._blind.kernel_geometry import centred, likeness, sized
from napari_tvdeblur._blind.light_streaks import bright_marks, typical_streak
from napari_tvdeblur._blind.scoring import Scorer
from napari_tvdeblur._stacks.pictures import picture_of, planes_of

LIGHT = by_day(pictures.camera()[40:380, 80:420].astype(float))
PATH = random_path(21, 1)
few = settings(max_examples=20, deadline=None, derandomize=True)


def judged(image, psf, gammas):
    picture = picture_of(planes_of(image, None), gammas)
    saving = Scorer(picture, lambda: None).saving(lambda _: psf)
    return saving, kernel_error(picture, psf, saving)


def test_the_judge_prefers_the_true_kernel_to_its_mirror_image_and_to_another():
    true, mirrored, other = (
        judged(shot(LIGHT, PATH)[1], each, (1.0, 2.2))[0] for each in (PATH, PATH[::-1, ::-1], PATH.T)
    )
    assert true.gamma == 2.2 and true.value > 0.1
    assert true.value > mirrored.value > other.value and other.value < 0.02


def test_the_error_grows_when_the_blur_changes_across_the_frame():
    even = shot(LIGHT, PATH)[1]
    uneven = even.copy()
    uneven[:, 160:] = shot(LIGHT, ndimage.rotate(PATH, 20, reshape=False, order=1))[1][:, 160:]
    errors = [judged(image, PATH, (2.2,))[1] for image in (even, uneven)]
    assert errors[0] < 0.04 and errors[1] > 2 * errors[0]


def test_lamps_show_the_path():
    lamps = np.zeros((200, 200))
    lamps[40::60, 40::60] = 100
    streak = typical_streak(*bright_marks(shot(lamps + 0.02, PATH)[1] / 255), 60)
    assert likeness(streak, PATH) > 0.75


@few
@given(st.integers(2, 9), st.integers(2, 9), st.floats(0, 3))
def test_strong_edges_are_thresholded_gradients_with_their_adjoint(height, width, least):
    image, other = np.random.default_rng(height * width).normal(size=(2, height, width)).astype(np.float32)
    edges, divergence = np.empty((2, height, width), np.float32), np.empty_like(image)
    loops.strong_edges(image, np.ones_like(image), least, edges, divergence)
    steps = gradients(image)
    np.testing.assert_allclose(edges, steps * (np.square(steps).sum(axis=0) > least), atol=1e-6)
    assert np.vdot(divergence, other) == pytest.approx(np.vdot(edges, gradients(other)), abs=1e-3)


def test_the_kernel_step_solves_an_exact_problem():
    sharp, plane = np.random.default_rng(0).normal(size=(2, 90, 96)).astype(np.float32), Plane((90, 96))
    start, spectrum = np.full_like(PATH, 1 / PATH.size), plane.forward(sharp)
    found = plane.fit_kernel(spectrum, spectrum * plane.transfer(PATH - start), start, 0, 0)
    np.testing.assert_allclose(found, PATH, atol=1e-3 * PATH.max())


@few
@given(st.integers(0, 99), st.integers(3, 40))
def test_reframing_keeps_the_light(seed, size):
    kernel = centred(random_path(15, seed))
    assert ndimage.center_of_mass(kernel) == pytest.approx([len(kernel) // 2] * 2, abs=0.501)
    assert sized(kernel, size).shape == (size, size) and sized(kernel, size).sum() == pytest.approx(1)
