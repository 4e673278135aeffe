"""PSFs from the whole pupil, and fitting one to a bead."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._pipeline.blurs.optics import MODELS
from napari_tvdeblur.psf._pupil import Aberration, Microscope, aberrated_psf, per_depth

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")
OIL = {"na": 1.3, "wavelength": 0.52, "immersion_index": 1.515}
VOXEL, SHAPE = {"Z": 0.25, "Y": 0.09, "X": 0.09}, (21, 41, 41)
KINDS = {
    "widefield": {},
    "confocal": {"excitation": 0.488, "pinhole": 1.0},
    "spinning_disk": {"excitation": 0.488, "pinhole": 1.0, "pinhole_spacing": 4.0},
    "lightsheet": {"thickness": 2.0},
}


def made(aberration, optics=OIL, voxel=VOXEL):
    return aberrated_psf(Microscope.of(optics), aberration, tuple(voxel.values()), SHAPE)


def error(first, second):
    return np.linalg.norm(first - second) / np.linalg.norm(second)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("depth", [0, 4])
def test_the_pupil_gives_what_the_radial_integral_does(kind, depth):
    optics = OIL | KINDS[kind] | {"sample_index": 1.36}
    amount = depth * per_depth(Microscope.of(optics).objective, 1.36)[0]
    expected = MODELS[kind](**optics, depth=depth, spacing=VOXEL, shape=SHAPE)
    assert (
        error(made(Aberration(amount, 1.3 / 1.36), optics), expected) < 0.1
    )  # the two place the focus a little differently


@given(st.floats(-0.2, 0.2), st.floats(0.4, 0.98), st.floats(-0.04, 0.04))
def test_the_opposite_aberration_is_the_mirror_image(spherical, rim, astigmatism):
    one, other = (made(Aberration(sign * spherical, rim, astigmatism=(sign * astigmatism, 0))) for sign in (1, -1))
    assert error(one[::-1], other) < 0.02 and one.sum() == pytest.approx(1) and one.min() >= 0


def test_a_noisy_cut_off_bead_gives_a_clean_psf_at_any_voxel_size_and_wavelength():
    truth = Aberration(-0.07, 0.9, coma=(0.02, -0.01), astigmatism=(0, 0.015))
    bead = np.random.default_rng(0).poisson(100 + 3000 * made(truth)[3:-2, 4:-6, 7:-5] / made(truth).max())
    pupil = tv.psf.fit_pupil(bead, **OIL, spacing=VOXEL)
    expected = {"spherical": -0.135, "coma": 0.043, "astigmatism": 0.029}
    assert pupil.misfit < 0.03 and pupil.aberrations == pytest.approx(expected, abs=0.025)
    other, red = {"Z": 0.2, "Y": 0.12, "X": 0.12}, OIL | {"wavelength": 0.65}
    assert error(pupil.psf(spacing=other, wavelength=0.65, shape=SHAPE), made(truth, red, other)) < 0.15
    assert pupil.psf(spacing={"Y": 0.1, "X": 0.1}).ndim == 2


def test_what_is_no_stack_of_a_bead_is_refused_or_doubted():
    with pytest.raises(ValueError, match="z-stack"):
        tv.psf.fit_pupil(tv.psf.gaussian(2), **OIL, spacing=VOXEL)
    rod = np.zeros(SHAPE)
    rod[10, 20, 8:33] = 1
    with pytest.warns(UserWarning, match="unexplained"):
        tv.psf.fit_pupil(rod, **OIL, spacing=VOXEL)


def test_a_real_bead(data):
    bead, voxel = tifffile.imread(data / "microscopy" / "widefield_bead.tif"), {"Z": 0.3, "Y": 0.13, "X": 0.13}
    assert tv.psf.fit_pupil(bead, na=0.85, wavelength=0.52, immersion_index=1, spacing=voxel).misfit < 0.05
