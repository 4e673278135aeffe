"""The PSF is fitted to the stack, and may change with depth."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, VOXEL, Stack, filaments, recorded
from napari_tvdeblur._cli import main
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe
from napari_tvdeblur._tile.glow import with_glow_gathered
from napari_tvdeblur.psf._pupil import Aberration

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")
rng = np.random.default_rng
WIDEFIELD, CONFOCAL = f"widefield:{OIL}", f"confocal:{OIL},excitation=0.488"
GIVEN = {"weight": 0.01, "prior": "blend-photon", "noise": "poisson", "texture": False}
SCENE, DEEP_SCENE = filaments(rng(0), (20, 56, 56)), filaments(rng(1), (48, 48, 48))
IN_WATER = Aberration(0.08, 0.977)


def planned(stack, **options):
    """The result is lazy, so that only the fit runs."""
    return stack._replace(image=da.from_array(stack.image)).restored(**GIVEN | options)


def codes(result):
    return {note.code for note in result.notes}


def spherical(result, plane=10):
    return result.optics[0].fit.at(plane).spherical


@pytest.fixture(scope="module")
def thick():
    return recorded(DEEP_SCENE, CONFOCAL, *(Aberration(each, 0.977) for each in np.linspace(0.02, 0.26, 5)))


@pytest.mark.parametrize("optics", [WIDEFIELD, CONFOCAL, f"lightsheet:{OIL},thickness=3"])
def test_the_amount_and_the_sign_are_found(optics):
    stack = recorded(SCENE, optics, IN_WATER)
    upright, turned = (planned(each, varying=False) for each in (stack, stack.upside_down()))
    assert spherical(upright) == pytest.approx(0.08, abs=0.025) == -spherical(turned)
    assert "aberration" in codes(upright) and not upright.blur[0].varies


def test_coma_astigmatism_and_a_wide_spot_are_found():
    uneven = planned(recorded(SCENE, WIDEFIELD, Aberration(coma=(0.03, 0), astigmatism=(0, -0.03))))
    found = uneven.optics[0].fit.aberration
    assert [*found.coma, *found.astigmatism] == pytest.approx([0.03, 0, 0, -0.03], abs=0.015)
    wide = planned(recorded(SCENE, WIDEFIELD, Aberration(falloff=1.5)))
    assert wide.optics[0].fit.aberration.falloff > 0.7 and any("wider" in note for note in wide.notes)


@pytest.mark.parametrize(
    "image",
    [
        recorded(SCENE, WIDEFIELD).image,
        recorded(SCENE, WIDEFIELD, IN_WATER, photons=1).image,
        recorded(ndimage.gaussian_filter(SCENE, (3, 9, 9)), WIDEFIELD).image,
        recorded(SCENE, WIDEFIELD, IN_WATER).image[8:12],
        rng(0).poisson(100, SCENE.shape),
        np.full(SCENE.shape, 7.0),
    ],
    ids=["ideal", "faint", "smooth", "thin", "noise", "constant"],
)
def test_the_stated_psf_stays_unless_the_data_tells(image):
    stack = Stack(image, image, WIDEFIELD, VOXEL)
    result = planned(stack)
    np.testing.assert_array_equal(result.psf[0], planned(stack, aberration=None).psf[0])
    assert codes(result) & {"no-aberration", "aberration-unknown"}


@pytest.mark.parametrize("optics", [WIDEFIELD, CONFOCAL, f"lightsheet:{OIL},thickness=3"])
def test_objects_that_are_long_in_z_are_no_aberration(optics):
    assert "no-aberration" in codes(planned(recorded(filaments(rng(4), (24, 64, 64)), optics, seed=4)))


def test_optics_that_the_data_confirms_are_smoothed_less(monkeypatch):
    lazy = da.from_array(recorded(SCENE, WIDEFIELD, photons=20000).image)
    options = {"spacing": VOXEL, "prior": "blend-photon", "noise": "poisson", "varying": False}
    confirmed = tv.restore(lazy, WIDEFIELD, **options)
    monkeypatch.setattr("napari_tvdeblur._weights.model_error._CONFIRMED_FACTOR", 1)
    assert "no-aberration" in codes(confirmed)
    assert confirmed.weight < 0.9 * tv.restore(lazy, WIDEFIELD, **options).weight


def test_the_fit_gains_and_an_array_is_never_fitted():
    stack = recorded(SCENE, WIDEFIELD, IN_WATER)
    fitted, stated = (stack.restored(**GIVEN | {"weight": 0.002}, tol=4e-3, aberration=how) for how in ("auto", None))
    assert stack.gain(fitted.image) > stack.gain(stated.image) + 3
    np.testing.assert_allclose(planned(stack._replace(optics=stated.psf[0])).psf[0], stated.psf[0])


def test_a_faint_channel_shares_the_evidence_of_a_bright_one():
    red = WIDEFIELD.replace("0.52", "0.65")
    channels = np.stack([recorded(SCENE, red, IN_WATER, photons=1).image, recorded(SCENE, WIDEFIELD, IN_WATER).image])
    result = tv.restore(da.from_array(channels), [red, WIDEFIELD], axes="CZYX", spacing=VOXEL, **GIVEN)
    assert result.optics[0].fit == result.optics[1].fit and spherical(result) == pytest.approx(0.08, abs=0.025)
    assert result.psf[0].max() < result.psf[1].max()


def test_the_psf_follows_the_depth_with_no_seams_and_is_reused(thick, tmp_path):
    whole, tiled = (thick.restored(**GIVEN, tile=tile) for tile in (None, (24, 24, 48)))
    blur = whole.blur[0]
    assert blur.varies and blur.at(z=2).max() > 1.5 * blur.at(z=45).max()
    assert [spherical(whole, plane) for plane in (8, 40)] == pytest.approx([0.06, 0.22], abs=0.07)
    np.testing.assert_array_equal(whole.psf[0], blur.at())
    assert thick.gain(whole.image) > thick.gain(thick.restored(**GIVEN, varying=False).image) + 0.3
    # The deepest planes are loosely held in any run, since much of their light comes from beyond the stack.
    assert np.std((tiled.image - whole.image)[:-4]) < 0.04 * whole.image.std()
    tv.save(whole, tmp_path / "a.ome.tif")
    again = tv.run(tmp_path / "a.ome.tif", thick.image)
    assert again.blur[0].varies and np.std(again.image - whole.image) < 1e-3 * whole.image.std()


def test_a_given_index_and_depth_are_believed_and_the_direction_is_found(thick):
    def told(stack, depth, **options):
        return planned(stack._replace(optics=f"{CONFOCAL},sample_index=1.33,depth={depth}"), **options)

    inward, outward = told(thick, 1), told(thick.upside_down(), 11.5)
    optics = {"na": 1.3, "wavelength": 0.52, "immersion_index": 1.515, "excitation": 0.488, "sample_index": 1.33}
    physics = tv.psf.confocal(**optics, depth=1, spacing=VOXEL, shape=inward.psf[0].shape)
    assert np.linalg.norm(inward.blur[0].at(z=0) - physics) < 0.1 * np.linalg.norm(physics)
    assert spherical(inward, 47) == pytest.approx(-spherical(outward, 0), abs=0.01)
    assert any("out of the sample, as the stack shows" in note for note in outward.notes)
    assert spherical(told(thick.upside_down(), 11.5, direction="inward"), 0) > 0
    unknown = told(thick._replace(image=rng(0).poisson(100, thick.image.shape)), 12)
    assert any(note.code == "direction" and note.level == "warning" for note in unknown.notes)


def test_the_direction_that_a_reader_found_is_used(thick):
    optics = ({"direction": "outward"},)
    dataset = Dataset(da.from_array(thick.image[::-1]), "ZYX", optics=optics)
    result = tv.restore(dataset, f"{CONFOCAL},sample_index=1.33,depth=15", spacing=VOXEL, **GIVEN)
    assert spherical(result, 0) < spherical(result, 40) < 0


def test_the_direction_in_a_file_is_read(data):
    assert tv.load(data / "vendor" / "cluster.nd2").optics[0]["direction"] == "inward"
    assert tv.load(data / "vendor" / "CD_s_1_t_3_c_2_z_5.czi").optics[0]["direction"] == "inward"


def test_a_stated_direction_mirrors_the_psf_of_a_call_that_fits_nothing(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", recorded(SCENE, CONFOCAL).image.astype("f4"), metadata={"axes": "ZYX"})
    psfs = []
    for way in ("inward", "outward"):
        flags = ["--psf", f"{CONFOCAL},sample_index=1.33,depth=8", "--spacing", "0.3,0.1,0.1", "--direction", way]
        output = tmp_path / f"{way}.ome.tif"
        assert main(["deblur", str(tmp_path / "a.tif"), str(output), *flags, "--weight", "1", "--max-iter", "1"]) == 0
        psfs.append(tv.load(output).record["psf"][0].sum(axis=(1, 2)))
    assert np.allclose(psfs[0], psfs[1][::-1]) and not np.allclose(psfs[0], psfs[1], rtol=0.1)


@pytest.mark.parametrize("version, expected", [(1, (None, False)), (2, (None, False)), (3, ("auto", "auto"))])
def test_a_released_recipe_fits_nothing(tmp_path, version, expected):
    stored = {"format": "napari-tvdeblur-recipe", "format_version": version, "method": "restore"}
    (path := tmp_path / "a.json").write_text(json.dumps(stored))
    settings = load_recipe(path).settings
    assert (settings.aberration, settings.varying) == expected


def test_a_stack_that_is_upside_down_gives_the_same_result():
    stack, psf = recorded(SCENE[:, :32, :32], CONFOCAL), tv.psf.gaussian((1.5, 1, 1))
    psf = psf * np.linspace(0.5, 1.5, len(psf))[:, None, None]
    pairs = (stack, psf), (stack.upside_down(), psf[::-1])
    upright, turned = (each._replace(optics=own).restored(**GIVEN).image for each, own in pairs)
    centres = [ndimage.center_of_mass((each - each.min()) ** 2)[0] for each in (upright, turned[::-1])]
    assert centres[0] == pytest.approx(centres[1], abs=0.05)


def test_the_glow_of_a_dense_slab_does_not_stay_in_the_medium():
    slab = np.zeros((40, 40, 40))
    slab[15:25] = 1 + 30 * (rng(0).random((10, 40, 40)) < 0.02)
    image = recorded(slab, WIDEFIELD).image
    image = image + (image[20].mean() - image.mean(axis=(1, 2), keepdims=True)) * np.linspace(0.5, 1, 40)[:, None, None]
    result = Stack(image, slab, WIDEFIELD, VOXEL).restored(**GIVEN, max_iter=30)
    planes = np.median(result.image, axis=(1, 2))
    assert "glow" in codes(result) and np.median(planes[np.r_[:8, 32:40]]) < np.quantile(result.image[17:23], 0.02)


def test_gathering_the_glow_keeps_the_light_and_leaves_a_smooth_object_in_the_medium():
    image = np.full((1, 6, 80, 80), 15, np.float32)
    image[0, 0, 30:50, 30:50] += 40
    expected = image + np.array([-10, -10, 20, 20, -10, -10])[:, None, None]
    np.testing.assert_allclose(with_glow_gathered(image, 5, (0, 0, 1, 1, 0, 0), resolution=2), expected, atol=1e-3)
