"""What the releases promised, checked against the files that they wrote."""

import json
import shutil
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe
from napari_tvdeblur._settings import Settings
from tests.release import write_stored

MEASURING = ("tv_denoise", "tv_deblur", "blind_deblur")


class Release:
    def __init__(self, commit, format_version):
        self.commit, self.format_version = commit, format_version
        self.folder = Path(__file__).parent / "stored" / commit
        self.interface = json.loads((self.folder / "interface.json").read_text())
        self.pixels = dict(np.load(self.folder / "pixels.npz"))

    def assert_gave(self, image, name):
        assert_alike(image, self.pixels[name], self.format_version > 1 and name in MEASURING)


def assert_alike(image, released, measuring=False):
    """Another processor rounds differently, which can move the last iteration by one.

    A recipe that is `measuring` its noise also decides the strength of the patch stage, and that may improve.
    """
    assert image.dtype == released.dtype
    assert np.sqrt(np.mean((np.asarray(image) - released) ** 2)) < (1e-2 if measuring else 5e-4) * released.std()


FIRST, SECOND, THIRD = RELEASES = Release("73e8cef", 1), Release("a6d4c4f", 2), Release("fe27738", 3)
CELLS, PHOTO = np.asarray(tv.load(FIRST.folder / "cells.ome.tif").data), tv.load(FIRST.folder / "photo.png").data
CALLS = write_stored.fixed_weight_calls(CELLS, PHOTO) | write_stored.later_fixed_weight_calls(CELLS, PHOTO)
CALLS |= write_stored.latest_fixed_weight_calls(CELLS, PHOTO)
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.commit)


@pytest.mark.parametrize("name", CALLS)
def test_fixed_weights_give_the_released_pixels(name):
    image = CALLS[name]().image
    THIRD.assert_gave(image, name)
    for release in (FIRST, SECOND):
        if name in release.pixels:
            release.assert_gave(image, name)


@every_release
def test_released_parameters_keep_their_names_places_and_defaults(release):
    signatures = write_stored.signatures()
    for name, released in release.interface["signatures"].items():
        by_name = {each[0]: each for each in signatures[name]}
        for place, (parameter, kind, default) in enumerate(released):
            assert by_name[parameter][1] == kind, name
            assert default is None or by_name[parameter][2] == default, name
            assert kind == "KEYWORD_ONLY" or signatures[name][place][0] == parameter, name
        added = by_name.keys() - {each[0] for each in released}
        assert all(by_name[parameter][2] is not None for parameter in added), name


@every_release
def test_released_flags_keep_their_choices_and_defaults(release):
    # Since the first release, the kind and size of a blur are found unless they are given.
    found = ("--blur", "--size") if release is FIRST else ()
    for command, flags in release.interface["flags"].items():
        present = write_stored.flags()[command]
        for flag, released in flags.items():
            assert set(released["choices"]) <= set(present[flag]["choices"]), (command, flag)
            assert present[flag]["default"] == released["default"] or flag in found, (command, flag)


@every_release
@pytest.mark.parametrize("ending", ["ome.zarr", "ome.tif"])
def test_released_stacks_open_whole(release, ending):
    image = tv.load(release.folder / f"result.{ending}")
    np.testing.assert_array_equal(image.data, release.pixels["result stack"])
    assert (image.axes, image.spacing, image.channel_names) == ("CZYX", write_stored.VOXEL, ("DAPI", "α-tubulin"))
    assert image.units == dict.fromkeys("ZYX", "micrometer")
    record = image.record
    assert record["format_version"] == release.format_version
    assert (record["settings"]["noise"], len(record["weight"])) == ("poisson", 2)
    np.testing.assert_allclose(record["psf"][1], tv.psf.gaussian((0.5, 1, 1)), atol=1e-7)


@every_release
@pytest.mark.parametrize("ending, error", [("png", 0.5), ("jpg", 4)])
def test_released_pictures_open_whole(release, ending, error):
    image = tv.load(release.folder / f"result.{ending}")
    assert np.abs(image.data - release.pixels["result picture"].clip(0, 255)).mean() < error
    with Image.open(release.folder / "photo.png") as source:
        assert image.icc_profile == source.info["icc_profile"]
    assert (image.axes, image.record["settings"]["method"]) == ("YXS", "deblur")
    np.testing.assert_allclose(image.record["psf"][0], tv.psf.motion(5, 30))


@every_release
@pytest.mark.parametrize("name", ["tv_denoise", "tv_deblur", "blind_deblur"])
def test_released_recipes_give_their_widgets_pixels(release, name, tmp_path):
    recipe, photo = release.folder / f"{name}.json", release.folder / "photo.png"
    assert main(["run", str(recipe), str(photo), "--output-dir", str(tmp_path), "--format", "tif"]) == 0
    release.assert_gave(tv.load(tmp_path / "photo.tif").data, name)


@every_release
def test_an_unfinished_store_of_a_release_is_refused_and_left_alone(release, tmp_path):
    folder = shutil.copytree(release.folder / "unfinished.ome.zarr.partial", tmp_path / "a.ome.zarr.partial")
    before = sorted(folder.rglob("*"))
    result = tv.denoise(tv.load(release.folder / "cells.ome.tif"), weight=3, tile=12)
    with pytest.raises(ValueError, match="unfinished run"):
        tv.save(result, tmp_path / "a.ome.zarr")
    assert sorted(folder.rglob("*")) == before
    tv.save(result, tmp_path / "a.ome.zarr", overwrite=True)
    np.testing.assert_array_equal(tv.load(tmp_path / "a.ome.zarr").data, result.image)


@every_release
def test_the_released_recipes_for_stacks_run_from_python(release):
    release.assert_gave(tv.run(release.folder / "adaptive_deblur.json", CELLS[0]).image, "adaptive_deblur")
    with pytest.warns(UserWarning, match="undersampled"):
        psf = tv.psf.confocal(
            na=1.4, wavelength=0.52, excitation=0.488, immersion_index=1.515, spacing=write_stored.VOXEL
        )
    np.testing.assert_allclose(tv.run(release.folder / "make_psf.json", CELLS[0]).psf[0], psf, atol=1e-7)


def test_a_first_blind_recipe_means_motion_and_keeps_its_options(tmp_path):
    stored = json.loads((FIRST.folder / "blind_estimate.json").read_text())
    (tmp_path / "bare.json").write_text(json.dumps(stored | {"blind": {}, "options": {}}))
    for path in (FIRST.folder / "blind_estimate.json", tmp_path / "bare.json"):
        recipe = load_recipe(path)
        assert (recipe.blind.blur, recipe.blind.size) == ("motion", 35)
        assert replace(recipe.settings, weight="auto") == Settings()


@every_release
@pytest.mark.parametrize("ending", ["ome.zarr", "ome.tif", "png", "jpg"])
def test_released_results_serve_as_recipes(release, ending):
    source, name = ("cells.ome.tif", "result stack") if "ome" in ending else ("photo.png", "result picture")
    release.assert_gave(tv.run(release.folder / f"result.{ending}", release.folder / source).image, name)


@pytest.mark.parametrize(
    "release, name",
    [*product((SECOND, THIRD), ("optics", "shared", "movie", "shaken")), (THIRD, "aberrated")],
    ids=lambda each: getattr(each, "commit", each),
)
def test_what_a_release_decided_for_a_result_gives_its_pixels_again(release, name):
    stored = tv.load(release.folder / f"{name}_result.ome.tif")
    source = tv.load(release.folder / "cells.ome.tif") if name == "optics" else release.pixels[name]
    assert_alike(tv.run(stored, source).image, np.asarray(stored.data))


def test_the_notes_in_a_released_record_are_kept():
    notes = tv.load(SECOND.folder / "optics_result.ome.tif").record["notes"]
    assert len(notes) == 5 and notes[2] == "The voxel size is Z 0.3, Y 0.1, X 0.1 µm."
