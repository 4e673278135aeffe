"""What tiles find reaches the result and the saved record."""

import numpy as np
import pytest
import tifffile

import napari_tvdeblur as tv

QUICK = {"weight": 1, "repair": True}


def write_series(path):
    """Only the first of its frames has a bar of padding, and that one is not sampled."""
    series = np.random.default_rng(0).normal(100, 5, (40, 48, 48)).astype(np.float32)
    series[0, :, :20] = 0
    tifffile.imwrite(path, series, metadata={"axes": "TYX"})
    return path


def codes(notes):
    return [note.code for note in notes]


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_a_repair_outside_the_samples_reaches_the_saved_record(tmp_path, name):
    result = tv.denoise(write_series(tmp_path / "in.ome.tif"), **QUICK)
    assert "fill-areas" not in codes(result.notes) and result.converged is None
    record = tv.load(tv.save(result, tmp_path / name).path).record
    assert record["notes"] == list(result.notes) and record["converged"] is True
    assert [(note.code, note.level) for note in record["notes"]] == [("fill-areas", "info")]


def test_a_resumed_run_remembers_what_the_tiles_before_it_found(tmp_path):
    def interrupt(fraction):
        if fraction > 0.5:
            raise KeyboardInterrupt

    source, output = write_series(tmp_path / "in.ome.tif"), tmp_path / "out.ome.zarr"
    with pytest.raises(KeyboardInterrupt):
        tv.save(tv.denoise(source, **QUICK), output, progress=interrupt)
    assert (tmp_path / "out.ome.zarr.partial/0/c/0/0/0").exists()
    tv.save(tv.denoise(source, **QUICK), output)
    assert codes(tv.load(output).record["notes"]) == ["fill-areas"]
    assert sorted(each.name for each in output.iterdir()) == ["0", "zarr.json"]


@pytest.mark.parametrize("name", ["out.png", "out.ome.tif"])
def test_a_solver_that_was_stopped_early_is_recorded_and_warned_of(case, tmp_path, name):
    with pytest.warns(UserWarning, match="had not converged"):
        result = tv.deblur(case[1], case[2], weight=0.1, max_iter=3)
    record = tv.load(tv.save(result, tmp_path / name, dtype="uint8").path).record
    assert record["converged"] is False and "not-converged" in codes(record["notes"])
    assert "not-converged" not in codes(tv.deblur(case[1], case[2], weight=0.1, max_iter=3, tol=0).notes)
