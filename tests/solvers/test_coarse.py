"""Widefield stacks on a coarser grid, which is enough for oversampled ones and gives others their start."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from benchmarks.aberration import filaments
from benchmarks.alignment import vesicles
from benchmarks.no_optics import SETTINGS, simulated
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._solvers.coarse import resized
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.tiling import plan_tiles
from napari_tvdeblur._tile import solving

FINE = (1.0, 1.33, 0.07, 0.3)  # NA, immersion, pixel and z step


def widefield(pixel, step):
    spacing = {"Z": step, "Y": pixel, "X": pixel}
    return Blur.uniform(tv.psf.widefield(na=1.4, wavelength=0.654, immersion_index=1.518, spacing=spacing))


def cosine(shape, periods):
    z, y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
    return (np.cos(np.pi * periods[0] * z) * np.cos(np.pi * periods[1] * y) * np.cos(np.pi * periods[2] * x))[None]


@given(*[st.tuples(*[st.integers(4, 13)] * 3)] * 2, st.tuples(*[st.integers(0, 3)] * 3))
def test_what_both_grids_hold_stays_in_its_place(shape, other, periods):
    np.testing.assert_allclose(resized(cosine(shape, periods), other), cosine(other, periods), atol=1e-9)


def test_the_band_is_that_of_the_optics_and_only_for_a_large_saving():
    lateral = 2 * 1.4 / 0.654 * 0.05
    assert 0.9 * lateral < widefield(0.05, 0.12).with_band().band[1] < 1.2 * lateral
    assert widefield(0.11, 0.3).with_band().band is None


def test_blurring_and_shrinking_can_be_swapped():
    blur = widefield(0.05, 0.12).with_band()
    scene = np.zeros((1, 40, 60, 60), np.float32)
    scene[0, 18, 27, 33] = 1
    shape = [int(np.ceil(n * share)) for n, share in zip(scene.shape[1:], blur.needed_shares, strict=True)]
    expected = resized(blur.apply(scene), shape)
    found = blur.zoomed(np.divide(shape, scene.shape[1:])).apply(resized(scene, shape))
    assert np.abs(found - expected).max() < 0.03 * expected.max()


def test_tiles_under_haze_span_the_depth_and_are_not_mostly_rim():
    blur = replace(widefield(0.1, 0.25), haze=(0.1, 0.1, 0.1))
    tiling = plan_tiles(Layout("ZYX", (100, 2048, 2048), True), [blur], "auto", False)
    computed = sum(count * tiling.pixels(tile) for tile, count in tiling.kinds_of_tiles())
    assert tiling.edge[0] == 100 and computed < 3 * 100 * 2048**2 and tiling.fade(1) == tiling.halo[1]


@pytest.fixture(scope="module")
def oversampled():
    case, optics, spacing = simulated(vesicles(np.random.default_rng(3), (20, 72, 96)), "widefield", FINE, 1000)
    return case, tv.restore(case.image, optics, spacing=spacing, varying=False)


def test_it_gains_as_much_as_the_fine_grid_and_keeps_the_light(oversampled):
    case, result = oversampled
    fine = tv.run(replace(result, blur=(replace(result.blur[0], band=None),)), case.image)
    assert "coarse-grid" in [note.code for note in result.notes] and not np.allclose(fine.image, result.image, 0.01)
    assert case.gain(result.image) > case.gain(fine.image) - 0.3 > 2
    assert (result.image - 100).sum() == pytest.approx((fine.image - 100).sum(), rel=0.05)


def test_a_warm_start_gains_as_much_in_half_the_steps(monkeypatch):
    case, optics, spacing = simulated(filaments(np.random.default_rng(3), (16, 48, 48)), "widefield", SETTINGS[1], 2000)
    cold = tv.restore(case.image, optics, spacing=spacing, weight=0.006, prior="blend-photon", noise="poisson")
    monkeypatch.setattr(solving, "_LEAST_WARMED", 0)
    warm = tv.run(cold, case.image)
    assert warm.converged and warm.iterations < cold.iterations / 2
    assert case.gain(warm.image) > case.gain(cold.image) - 0.5 > 5


def test_its_stored_result_repeats_it(oversampled, tmp_path):
    case, result = oversampled
    tv.save(result, tmp_path / "a.ome.tif")
    again = tv.run(tmp_path / "a.ome.tif", case.image)
    np.testing.assert_allclose(again.image, result.image, atol=1e-3 * result.image.max())


def test_tiles_lose_little_and_missing_pixels_spoil_nothing(oversampled):
    case, result = oversampled
    tiled = tv.run(replace(result, settings=result.settings | {"tile": (20, 72, 48)}), case.image)
    assert case.gain(result.image) - 0.3 < case.gain(tiled.image) != case.gain(result.image)
    holed = case.image.astype(np.float32)
    holed[:, 30, 40] = holed[7, :, :4] = np.nan
    with pytest.warns(UserWarning, match="NaN"):
        assert case.gain(tv.run(result, holed).image) > case.gain(result.image) - 0.3
