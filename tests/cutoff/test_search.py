"""Cut-offs from the spectrum: known answers, and images that have none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, ndimage, signal

import napari_tvdeblur as tv
from benchmarks.aberration import filaments
from benchmarks.flawed import cells
from benchmarks.movies import drifting
from napari_tvdeblur._cutoff import transfer
from napari_tvdeblur._cutoff.contradiction import other_cutoff
from napari_tvdeblur._cutoff.fit import Expected
from napari_tvdeblur._cutoff.focus import comes_into_focus
from napari_tvdeblur._cutoff.search import find_cutoff
from napari_tvdeblur.psf._models import made


def found(image):
    return find_cutoff([np.asarray(image, float).reshape(-1, *image.shape[-2:])], Expected(), lambda: None)


def seen_through(scene, kind, lateral, axial=None, photons=1500):
    light = signal.fftconvolve(scene, made(transfer.modelled(kind, 0.87, lateral, axial))[0], "same").clip(0)
    return np.random.default_rng(0).poisson(photons * light / light.max() + 5)


def lines(seed=0):
    return filaments(np.random.default_rng(seed), (12, 160, 160)).sum(axis=0)


def test_the_widefield_formula_is_the_spectrum_of_the_psf():
    psf = tv.psf.widefield(
        na=1.218, wavelength=0.52, immersion_index=1.4, spacing={"Z": 0.15, "Y": 0.08, "X": 0.08}, shape=(65, 129, 129)
    )
    measured = np.abs(fft.rfftn(psf.sum(axis=1) * np.hanning(65)[:, None]))[:32, 10:40]
    axial, radial = np.arange(32)[:, None] / 65 / 0.205, np.arange(10, 40) / 129 / 0.375
    formula = transfer.in_depth("widefield", axial, radial, 0.87)
    assert np.corrcoef(measured.ravel(), formula.ravel())[0, 1] > 0.98
    assert transfer.in_depth("widefield", np.array(0.5), np.array(0.02), 0.87) == 0


@given(st.floats(0.12, 0.36), st.sampled_from([1e-9, 1, 3e4]), st.sampled_from([0, 1e3]))
def test_a_plane_shows_its_cutoff_in_any_units(lateral, scale, offset):
    cutoff = found(scale * (seen_through(lines(), "widefield", lateral) + offset))
    assert cutoff.is_clear and cutoff.axial is None and cutoff.lateral == pytest.approx(lateral, rel=0.25)


@pytest.mark.parametrize("kind, lateral, axial", [("widefield", 0.35, 0.3), ("confocal", 0.25, 0.2)])
def test_a_stack_shows_its_kind_and_both_cutoffs(kind, lateral, axial):
    cutoff = found(seen_through(filaments(np.random.default_rng(1), (32, 80, 80)), kind, lateral, axial))
    assert cutoff.is_clear and cutoff.kind == kind
    assert (cutoff.lateral, cutoff.axial) == pytest.approx((lateral, axial), rel=0.25)


def test_coarse_voxels_still_show_the_angle_of_the_haze():
    cutoff = found(seen_through(filaments(np.random.default_rng(2), (32, 80, 80)), "widefield", 1.6, 0.5))
    assert cutoff.is_clear and cutoff.kind == "widefield"
    assert cutoff.axial / cutoff.lateral == pytest.approx(0.5 / 1.6, rel=0.25)


def without_a_cutoff():
    random = np.random.default_rng(3)
    yield "noise", random.poisson(50, (160, 160))
    yield "noise in depth", random.poisson(50, (16, 64, 64))
    yield "labels", ndimage.label(cells(random, (160, 160)) > 0)[0]
    yield "labels in depth", ndimage.label(cells(random, (24, 96, 96)) > 0)[0]
    yield "undersampled", seen_through(lines(), "widefield", 1.2)
    yield "enlarged", np.rint(ndimage.zoom(random.poisson(100 + 100 * cells(random, (80, 80))) * 1.0, 3))
    yield "deconvolved", tv.richardson_lucy(seen_through(lines(), "widefield", 0.3), tv.psf.gaussian(1.5)).image


def test_images_that_cannot_tell_do_not():
    assert [name for name, image in without_a_cutoff() if (each := found(image)) and each.is_clear] == []
    assert found(np.ones((64, 64))) is None


def test_things_that_only_move_do_not_come_into_focus():
    random = np.random.default_rng(4)
    assert not comes_into_focus([random.poisson(500 * drifting(random) + 5) * 1.0])
    assert comes_into_focus([seen_through(filaments(random, (24, 64, 64)), "widefield", 0.5, 0.4) * 1.0])


def test_only_a_plain_contradiction_counts():
    def other(image, stated):
        return other_cutoff([image[None] * 1.0], stated, "widefield", lambda: None)

    image, random = seen_through(lines(), "widefield", 0.3), np.random.default_rng(5)
    assert other(image, 0.3) is None
    assert other(image, 0.15) == pytest.approx(0.3, rel=0.15)
    smooth = random.poisson(ndimage.gaussian_filter(1e5 * (random.random((160, 160)) < 0.002), 3) + 10)
    assert other(smooth, 0.5) is None
