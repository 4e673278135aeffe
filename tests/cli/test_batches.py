"""Many inputs: one that fails is named and stops no other, and the work grows only with their number."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tvdeblur as tv
from napari_tvdeblur._cli import commands, main
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe
from napari_tvdeblur._widgets.jobs.batch import restore_files
from tests.files.makers import counts, well_names, write_folder_plate, write_imaris, write_oif, write_zarr_plate
from tests.files.test_misread import write_ngff, write_plate

RECIPE = {"format": "napari-tvdeblur-recipe", "format_version": 3, "method": "denoise", "options": {"weight": 0}}


@pytest.fixture(autouse=True)
def night(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recipe.json").write_text(json.dumps(RECIPE))
    (folder := Path("night")).mkdir()
    tifffile.imwrite(folder / "z.tif", counts(8, 8))
    return folder


def run(capsys, *arguments, status):
    assert main(["run", "recipe.json", *arguments, "--output-dir", "out", "--json"]) == status
    return json.loads(capsys.readouterr().out)["files"]


def cut_short(path, length):
    path.write_bytes(path.read_bytes()[:length])


def test_damaged_files_are_named_and_the_rest_run(night, capsys):
    write_ngff(night / "a.zarr", counts(2, 8, 8))
    cut_short(night / "a.zarr" / "0" / "0.0.0", 30)
    (night / "b.mrc").touch()
    write_oif(night / "c.oif", counts(2, 3, 5, 7))
    cut_short(night / "c.oif.files" / "s_C002Z002.tif", 6)
    write_imaris(night / "d.ims", counts(1, 2, 3, 0))
    *failed, good = run(capsys, "night", status=1)
    assert len(failed) == 4 and all(Path(each["input"]).name in each["error"] for each in failed)
    assert all(each["error"].startswith("Cannot read") for each in failed)
    np.testing.assert_array_equal(tv.load(good["output"]).data, counts(8, 8))


def test_a_fault_of_our_own_does_not_end_the_batch(night, capsys, monkeypatch):
    def faulty(recipe, inputs, *others, process=commands.process, **options):
        return {}["key"] if inputs[0].name == "a.tif" else process(recipe, inputs, *others, **options)

    monkeypatch.setattr(commands, "process", faulty)
    tifffile.imwrite(night / "a.tif", counts(8, 8))
    assert [each.get("error") for each in run(capsys, "night", status=1)] == ["KeyError: 'key'", None]


def test_a_damaged_first_field_hides_no_other(capsys):
    cut_short(write_plate(Path("plate.zarr")) / "A/1/0/0/.zarray", 9)
    files = run(capsys, "plate.zarr", "--series", "all", status=1)
    assert ["error" in each for each in files] == [True, False, False, False]
    recipe = load_recipe(Path("recipe.json"))
    outcome = restore_files(recipe, [Path("plate.zarr")], Path("again"), Machine(), lambda _: None)
    assert (len(outcome.written), [name for name, _ in outcome.failures]) == (3, ["plate.zarr (A/1/0)"])


@pytest.mark.parametrize(
    "written, as_batch", [(write_zarr_plate, False), (write_folder_plate, False), (write_folder_plate, True)]
)
def test_the_files_that_are_looked_at_for_each_image_do_not_grow_with_their_number(monkeypatch, written, as_batch):
    looks, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda *given, **options: looks.append(1) or stat(*given, **options))

    def looks_per_image(wells):
        path = str(written(Path(f"plate{wells}"), well_names(wells), 2, counts(4, 4)))
        batch = ["run", "recipe.json", path, "--output-dir", f"out{wells}"]
        plate = ["denoise", path, f"out{wells}/a.tif", "--weight", "0", "--series", "all"]
        looks.clear()
        assert main(batch if as_batch else plate) == 0
        assert len(list(Path(f"out{wells}").iterdir())) == 2 * wells
        return len(looks) / wells

    looks_per_image(1)  # imports what is needed
    assert looks_per_image(8) < 1.1 * looks_per_image(2)


def test_info_sums_up_a_plate_and_tells_of_a_lost_well(capsys):
    shutil.rmtree(write_zarr_plate(Path("plate.zarr"), well_names(30), 2, counts(4, 4)) / "A" / "02")
    assert main(["info", "plate.zarr"]) == 0
    text = capsys.readouterr().out
    assert len(text.splitlines()) < 30 and "58 series" in text and "to B/06/1" in text and "such as A/02" in text


def test_no_output_replaces_another_input_of_the_batch(night, capsys):
    Path("out").mkdir()
    tifffile.imwrite("out/other.tif", counts(4, 4))
    os.link("out/other.tif", "out/z.tif")
    files = run(capsys, "night", "out/other.tif", "--overwrite", status=1)
    assert all("would overwrite the input" in each["error"] for each in files)
