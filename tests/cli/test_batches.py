"""Many inputs: one that fails is named and stops no other, and the work grows only with their number."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tvdeblur as tv
from napari_tvdeblur._cli import commands, main
from napari_tvdeblur._pipeline.recipe_file import load_recipe
from napari_tvdeblur._widgets.jobs.batch import restore_files
from tests.files.makers import counts, write_imaris, write_oif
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
    outcome = restore_files(load_recipe(Path("recipe.json")), [Path("plate.zarr")], Path("again"), lambda _: None)
    assert (len(outcome.written), [name for name, _ in outcome.failures]) == (3, ["plate.zarr (A/1/0)"])
