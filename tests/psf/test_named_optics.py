"""Two-photon and STED, dyes and objectives by name, and the size of a bead."""

import numpy as np
import pytest
from scipy import signal

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.catalogue import DYES, OBJECTIVES, dye_in, objective_optics
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.blurs.optics import resolved
from napari_tvdeblur.psf._geometry import half_maximum_widths
from napari_tvdeblur.psf._pupil import Aberration, Microscope, aberrated_psf

VOXEL = {"Z": 0.1, "Y": 0.04, "X": 0.04}
OIL = {"na": 1.4, "immersion_index": 1.518}


def test_two_photons_give_the_widths_of_zipfel_williams_and_webb():
    """From "Nonlinear magic: multiphoton microscopy in the biosciences"."""
    optics = {"na": 1.0, "excitation": 0.92, "immersion_index": 1.33}
    psf = tv.psf.two_photon(**optics, spacing=VOXEL, shape=(25, 25, 25))
    axial, lateral = 0.532 * 0.92 / (1.33 - (1.33**2 - 1) ** 0.5), 0.325 * 0.92
    expected = np.array([axial, lateral, lateral]) * 2 * (np.log(2) / 2) ** 0.5
    assert np.multiply(half_maximum_widths(psf), list(VOXEL.values())) == pytest.approx(expected, rel=0.08)
    from_the_pupil = aberrated_psf(Microscope.of(optics), Aberration(), list(VOXEL.values()), psf.shape)
    assert np.abs(from_the_pupil - psf).max() < 0.05 * psf.max()


@pytest.mark.parametrize("width", [0.04, 0.12])
def test_a_sted_spot_is_as_wide_as_it_is_told_and_as_long_as_a_confocal_one(width):
    optics = OIL | {"wavelength": 0.68, "excitation": 0.64, "spacing": {"Z": 0.15, "Y": 0.008, "X": 0.008}}
    along, *across = half_maximum_widths(tv.psf.sted(**optics, width=width))
    assert np.multiply(across, 0.008) == pytest.approx(width, rel=0.05)
    assert along == pytest.approx(half_maximum_widths(tv.psf.confocal(**optics, shape=(15, 3, 3)))[0], rel=0.05)
    with pytest.raises(ValueError, match="no narrower than the confocal spot"):
        tv.psf.sted(**optics, width=60)


@pytest.mark.parametrize(
    "stated, psf, told",
    [
        ({"kind": "multiphoton", "na": 1.0, "excitation": 0.92, "wavelength": 0.52}, "auto", "two-photon"),
        ({"na": 1.0}, "two_photon:excitation=0.92", "two-photon"),
        ({"kind": "sted", "na": 1.4, "wavelength": 0.68}, "sted:width=0.09", "STED width 0.09"),
    ],
)
def test_they_restore_a_stack(stated, psf, told):
    counts = np.random.default_rng(0).poisson(20, (8, 32, 32))
    result = tv.restore(Dataset(counts, "ZYX", optics=(stated,)), psf, spacing=VOXEL, weight=0.1, max_iter=1)
    assert result.psf[0].ndim == 3 and any(note.code == "optics" and told in note for note in result.notes)


def test_a_dyes_laser_is_no_two_photon_laser():
    row = resolved("GFP", {"kind": "multiphoton", "na": 1.0, "excitation": 0.488}, {}, VOXEL)
    assert row.missing == ("excitation",) and "for two photons" in row.doubts[0]


@pytest.mark.parametrize(
    "name, dye",
    [
        ("AF647", "Alexa Fluor 647"),
        ("Phalloidin Alexa 488", "Alexa Fluor 488"),
        ("H2B-mCherry", "mCherry"),
        ("ch2_EGFP", "GFP"),
        ("Cy5.5", "Alexa Fluor 680"),
        ("DAPI / GFP", None),
        ("desire", None),
        ("channel 1", None),
    ],
)
def test_a_name_suggests_one_dye_or_none(name, dye):
    assert dye_in(name) == dye


def test_every_listed_name_is_understood():
    assert all(dye_in(name) == name and dye.excitation < dye.wavelength for name, dye in DYES.items())
    assert all(optics["na"] < optics["immersion_index"] for optics in map(objective_optics, OBJECTIVES))


def test_names_stand_for_numbers_and_the_note_says_so():
    typed = GivenPsf("confocal:objective=63×/1.4 oil,dye=mCherry").typed()
    row = resolved("DAPI", {"wavelength": 0.5}, typed, VOXEL)
    assert row.arguments == OIL | {"wavelength": 0.61, "excitation": 0.561, "pinhole": 1.0}
    assert "Assumed: the usual wavelengths of mCherry," in row.in_words()
    assert "DAPI, which the channel's name suggests" in resolved("DAPI", OIL, {}, VOXEL).in_words()
    assert resolved("DAPI", OIL | {"wavelength": 0.5}, {}, VOXEL).arguments["wavelength"] == 0.5
    for text, cause in (("auto:dye=unobtainium", "is not known"), ("auto:objective=63x", "names no NA")):
        with pytest.raises(ValueError, match=cause):
            GivenPsf(text).typed()


def bead_of(diameter):
    psf = tv.psf.confocal(**OIL, wavelength=0.52, excitation=0.488, spacing=VOXEL, shape=(41, 71, 71))
    z, y, x = np.ogrid[-14:15, -16:17, -16:17]
    ball = (0.1 * z) ** 2 + 0.04**2 * (y**2 + x**2) <= (diameter / 2) ** 2
    light = signal.fftconvolve(psf, ball, "same").clip(0)
    return psf, np.random.default_rng(0).poisson(2e4 * light / light.max() + 100)


@pytest.mark.parametrize("make", [tv.psf.prepare, tv.psf.from_beads])
def test_a_bead_is_divided_out_or_refused(make):
    psf, bead = bead_of(0.2)
    true, plain, divided = (
        half_maximum_widths(each)[-1] for each in (psf, make(bead), make(bead, spacing=VOXEL, diameter=0.2))
    )
    assert plain > 1.1 * true and divided == pytest.approx(true, rel=0.06)
    with pytest.raises(ValueError, match="needs the voxel size"):
        make(bead, diameter=0.2)
    with pytest.raises(ValueError, match=r"diameter of 0\.5 µm is too large"):
        make(bead, spacing=VOXEL, diameter=0.5)
    with pytest.raises(ValueError, match="bead is too large"):
        make(bead_of(1.0)[1])


def test_a_real_large_bead_does_not_pass_for_a_psf(data):
    path = data / "microscopy" / "bead_2500nm.tif"
    for psf in (path, f"beads:{path}"):
        with pytest.raises(ValueError, match="bead is too large"):
            tv.restore(np.ones((8, 32, 32)), psf)
