import warnings

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.blurs.psfs import ready_psfs
from napari_tvdeblur.psf._beads import average_beads
from napari_tvdeblur.psf._geometry import half_maximum_widths
from napari_tvdeblur.psf._optics import checked_objective, haze_shape

VOXEL = {"Z": 0.3, "Y": 0.08, "X": 0.08}
AIR = {"na": 0.5, "wavelength": 0.5, "immersion_index": 1.0, "spacing": VOXEL}
FWHM = 2.3548


def off_centre(psf):
    return np.abs(np.array(ndimage.center_of_mass(psf)) - np.array(psf.shape) // 2).max()


def spot(shape, centre, sigmas=(2.0, 1.5, 1.5)):
    axes = np.ogrid[tuple(map(slice, shape))]
    return np.exp(-sum((axis - c) ** 2 / (2 * s**2) for axis, c, s in zip(axes, centre, sigmas, strict=True)))


@given(st.floats(8, 60), st.floats(0, 180))
def test_motion_has_its_length_and_direction(length, angle):
    psf = tv.psf.motion(length, angle)
    rows, columns = np.indices(psf.shape) - (np.array(psf.shape) // 2)[:, None, None]
    along = columns * np.cos(np.radians(angle)) - rows * np.sin(np.radians(angle))
    assert psf.sum() == pytest.approx(1) and off_centre(psf) < 1e-6
    assert np.sqrt(12 * np.sum(psf * along**2)) == pytest.approx(length, abs=0.5)


def test_motion_weighs_pixels_by_the_path_inside():
    np.testing.assert_allclose(tv.psf.motion(4, 0), [[0.125, 0.25, 0.25, 0.25, 0.125]])


@given(st.floats(1, 30))
def test_disc_has_its_area(radius):
    assert 1 / tv.psf.disk(radius).max() == pytest.approx(np.pi * radius**2)


def test_widefield_widths_match_the_textbook():
    z, y, x = np.multiply(half_maximum_widths(tv.psf.widefield(**AIR)), list(VOXEL.values()))
    assert (y, x, z) == pytest.approx((0.51, 0.51, 0.88 * 0.5 / (1 - 0.75**0.5)), rel=0.03)
    assert tv.psf.widefield(**AIR | {"spacing": {"Y": 0.1, "X": 0.1}}, shape=(20, 21)).shape == (20, 21)


def test_index_mismatch_stretches_and_skews():
    oil = {
        "na": 1.3,
        "wavelength": 0.5,
        "immersion_index": 1.515,
        "spacing": {"Z": 0.1, "Y": 0.08, "X": 0.08},
        "shape": (61, 31, 31),
    }
    matched, deep = tv.psf.widefield(**oil, depth=10), tv.psf.widefield(**oil, sample_index=1.33, depth=10)
    assert half_maximum_widths(deep)[0] > 1.3 * half_maximum_widths(matched)[0]
    assert off_centre(matched) < 0.01 < 1 < off_centre(deep)
    assert deep.argmax() == deep.size // 2


def test_a_closed_pinhole_squares_the_psf_and_an_open_one_leaves_it():
    wide = half_maximum_widths(tv.psf.widefield(**AIR))[1]
    closed, opened = (half_maximum_widths(tv.psf.confocal(**AIR, excitation=0.5, pinhole=size))[1] for size in (0, 6))
    assert (closed / wide, opened / wide) == pytest.approx((0.72, 1), abs=0.03)


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"na": 1.2}, "below the immersion"),
        ({"wavelength": 520}, "nanometres"),
        ({"spacing": {"Z": 1}}, "pixel size"),
        ({"shape": (9000,) * 3}, "limit"),
    ],
)
def test_impossible_optics_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        tv.psf.widefield(**AIR | change)


@pytest.mark.parametrize(
    "make",
    [lambda: tv.psf.disk(1e6), lambda: tv.psf.box(10**6), lambda: tv.psf.gaussian(1e5), lambda: tv.psf.motion(1e7, 45)],
)
def test_absurd_sizes_are_refused_at_once(make):
    with pytest.raises(ValueError, match="the limit is"):
        make()


def test_undersampling_warns():
    with pytest.warns(UserWarning, match="undersampled"):
        tv.psf.widefield(**AIR | {"spacing": {"Y": 0.5, "X": 0.5}})
    with warnings.catch_warnings(action="error"):
        tv.psf.widefield(**AIR)


def test_beads_are_sorted_aligned_and_averaged():
    shape = (40, 160, 160)
    good = [(20.3, 30.5, 30.2), (18.7, 30.1, 90.6), (21.5, 80.4, 60.5), (19.2, 125.8, 130.3), (20.0, 80.5, 125.5)]
    clumps = [(20, 130, 30), (20, 130, 36), (20, 130, 80), (20, 132.5, 81.5)]
    light = 900 * sum(spot(shape, centre) for centre in [*good, *clumps, (20, 1, 130), (1, 60, 20)])
    image = np.random.default_rng(0).poisson(100 + light + 6000 * spot(shape, (20, 30, 135))).clip(max=2000)
    image[5, 100, 100] = 1900
    beads = average_beads(image)
    assert beads.rejected == {"clumped": 3, "cut by the frame": 2, "saturated": 1}
    np.testing.assert_allclose(sorted(beads.positions.tolist()), sorted(good), atol=0.15)
    assert half_maximum_widths(beads.psf) == pytest.approx(FWHM * np.array([2, 1.5, 1.5]), rel=0.05)
    assert tv.psf.from_beads(image, shape=(16, 15, 14)).shape == (16, 15, 14)


def test_no_beads_is_an_error():
    with pytest.raises(ValueError, match="No bead"):
        tv.psf.from_beads(np.random.default_rng(0).poisson(100, (20, 60, 60)))


@pytest.fixture
def measured():
    return np.random.default_rng(0).normal(140 + 3000 * spot((41, 64, 64), (17.4, 40.3, 28.8)), 4)


@pytest.mark.parametrize("subtracted", [0, 141])
def test_prepare_mends_a_measured_psf(measured, subtracted):
    psf = tv.psf.prepare(measured - subtracted)
    assert psf.min() >= 0 and psf.sum() == pytest.approx(1) and off_centre(psf) < 0.1
    assert psf.size < measured.size / 10
    assert psf.max() == pytest.approx(tv.psf.gaussian((2, 1.5, 1.5)).max(), rel=0.03)


def test_prepare_resamples(measured):
    psf = tv.psf.prepare(measured, spacing=VOXEL, target_spacing={"Z": 0.15, "Y": 0.08, "X": 0.1})
    assert half_maximum_widths(psf) == pytest.approx(FWHM * np.array([4, 1.5, 1.2]), rel=0.06)
    assert off_centre(psf) < 0.1


def test_only_measured_psfs_are_mended_and_changes_are_told(measured):
    image = Dataset(np.ones((9, 9, 9)), "ZYX", spacing=VOXEL, units=dict.fromkeys("ZYX", "micrometer"))
    _, (note,) = ready_psfs([GivenPsf(values=measured, spacing=VOXEL | {"Z": 0.1})], image)
    assert all(word in note for word in ("background of 140", "centred", "resampled"))
    offsets = np.arange(-7, 8) ** 2
    for clean in (
        tv.psf.box(9),
        tv.psf.disk(5),
        tv.psf.motion(21, 30),
        1 / (1 + offsets + offsets[:, None]),
        tv.psf.widefield(**AIR),
    ):
        (psf,), notes = ready_psfs([GivenPsf(values=clean)], image)
        assert psf is clean and not notes


def test_real_measurements(data):
    assert off_centre(tv.psf.prepare(tifffile.imread(data / "microscopy" / "lattice_lightsheet_psf.tif"))) < 0.5
    published = tv.psf.prepare(tifffile.imread(data / "microscopy" / "confocal_psf.tif"))
    ours = tv.psf.from_beads(tifffile.imread(data / "microscopy" / "confocal_beads.tif"))
    assert half_maximum_widths(ours) == pytest.approx(half_maximum_widths(published), rel=0.08)
    with pytest.raises(ValueError, match="NaN"):
        tv.psf.prepare(tifffile.imread(data / "formats" / "all_nan_float32.tif"))


def test_a_deep_psf_is_not_refused_on_a_small_machine(monkeypatch):
    monkeypatch.setattr("napari_tvdeblur._checks.memory_limit", lambda: 8e9)
    objective = checked_objective(1.4, 0.52, 1.515, 1.33, 10)
    assert np.prod(haze_shape(objective, None, (0.1, 0.065, 0.065), objective.haze_height)) > 2e7
