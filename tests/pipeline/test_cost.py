"""The cap on a run's memory, and its cost as it is told beforehand."""

import json
import math
import os
import tracemalloc

import dask
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._checks import memory_limit
from napari_tvdeblur._cli import main, process
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline import cost
from napari_tvdeblur._pipeline.blurs.psfs import restoring_recipe
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import core_count
from napari_tvdeblur._stacks.pieces import Pieces
from napari_tvdeblur._stacks.restorer import TileRestorer
from napari_tvdeblur._stacks.tiling import plan_tiles


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def movie(scene, frames, repeats):
    still = np.tile(scene, (repeats, repeats))
    return np.random.default_rng(0).normal(still, 10, (frames, *still.shape)).astype(np.float32)


@pytest.mark.parametrize("given, size", [("8GB", 8e9), ("1.5 GiB", 1.5 * 2**30), ("500m", 5e8), ("2e9", 2e9), (7, 7)])
def test_sizes(given, size):
    assert Machine.checked(memory=given).memory == size


@pytest.mark.parametrize("given", ["much", "8 GBs", "", 0, -1, True, float("nan"), [8]])
def test_what_is_no_size_is_refused(given):
    with pytest.raises(ValueError, match="memory must"):
        tv.denoise(np.eye(8), memory=given)


@given(st.tuples(st.sampled_from([1, 120]), st.integers(1, 200), st.integers(1, 200)), st.floats(0, 1), st.booleans())
def test_pieces_add_up_to_their_tile(frame, share, periodic):
    layout = Layout("ZYX", frame, frame[0] > 1)
    tiling = plan_tiles(layout, [Blur.uniform(tv.psf.gaussian(1, 2 + layout.volume))], 100, periodic)
    pieces, whole = Pieces(tiling, share * tiling.pixels(tiling.largest)), tiling.largest

    def places(piece, _):
        assert all(w.start <= k.start < k.stop <= w.stop for w, k in zip(*piece, strict=True))
        z, y, x = np.ix_(*piece.kept)
        return (1e6 * z + 1e3 * y + x)[None]

    np.testing.assert_array_equal(pieces.restored(whole, places, lambda _: None), places(whole, None))
    assert all(tiling.pixels(each) <= pieces.most_pixels or not tiling.halves(each) for each in pieces.of(whole))
    assert sum(count for _, count in tiling.kinds_of_tiles()) == math.prod(len(tiling.chunks(a)) for a in range(3))


@pytest.mark.parametrize("way", ["save", "compute"])
def test_a_movie_stays_under_its_cap_and_keeps_its_pixels(scene, way):
    tifffile.imwrite("in.ome.tif", movie(scene, 8, 3), metadata={"axes": "TYX"})
    usual, capped = (tv.denoise("in.ome.tif", weight=8, temporal=True, memory=each) for each in (None, "70MB"))
    expected = np.asarray(usual.image)
    tracemalloc.start()
    with dask.config.set(num_workers=4):
        image = tv.load(tv.save(capped, "out.ome.zarr").path).data if way == "save" else capped.image.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 7e7 < usual.bytes_per_tile and "in-pieces" in [note.code for note in capped.notes]
    assert np.std(np.asarray(image) - expected) < 0.01 * expected.std()


def test_what_cannot_fit_the_given_memory_is_refused(scene):
    with pytest.raises(ValueError, match=r"The result would need .* of the given memory"):
        tv.denoise(scene, memory=5e4)
    with pytest.raises(ValueError, match=r"A tile of .* Or allow more memory"):
        tv.denoise(np.tile(scene, (8, 8)), weight=1, tile=None, memory="90MB")


@pytest.mark.parametrize(
    "variables, cores, memory",
    [
        ({"CPUS_PER_TASK": "1", "CPUS_ON_NODE": "3", "MEM_PER_NODE": "900"}, 1, 900 * 2**20),
        ({"CPUS_ON_NODE": "3", "MEM_PER_CPU": "100"}, 3, 300 * 2**20),
        ({"CPUS_PER_TASK": "99", "MEM_PER_NODE": "0", "MEM_PER_CPU": "all"}, 8, None),
    ],
)
def test_slurm_is_heeded(variables, cores, memory, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(dask.system, "CPU_COUNT", 8)
    usual = memory_limit.__wrapped__()
    os.environ.update({f"SLURM_{name}": value for name, value in variables.items()})
    assert (core_count(), memory_limit.__wrapped__()) == (cores, memory or usual)


def told(capsys, *arguments, status=0):
    assert main([*arguments, "--dry-run", "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_a_dry_run_tells_the_cost_and_writes_nothing(scene, capsys, tmp_path):
    tifffile.imwrite("in.tif", pixels := movie(scene, 5, 1))
    command = ["denoise", "in.tif", "new/out.ome.zarr", "--weight", "8", "--tile", "64", "--report", "a.html"]
    said = told(capsys, *command)
    assert (said["tiles"], said["output_bytes"]) == (20, pixels.nbytes) and said["seconds"] > 0
    assert told(capsys, *command, "--dtype", "uint8")["output_bytes"] == pixels.size
    assert main([*command, "--dry-run"]) == 0 and "20 tiles, about" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["in.tif"]
    tifffile.imwrite("in.tif", scene.astype(np.uint8))
    assert told(capsys, "denoise", "in.tif", "out.png")["output_bytes"] == scene.size


def test_a_dry_run_of_many_files_adds_them_up(scene, capsys, tmp_path):
    for frames in (2, 5):
        tifffile.imwrite(f"{frames}.tif", movie(scene, frames, 1))
    tv.save(tv.denoise(scene, weight=8), "like.ome.tif")
    said = told(capsys, "run", "like.ome.tif", "2.tif", "5.tif", "absent.tif", "--output-dir", "new", status=1)
    assert (said["tiles"], said["failed"], said["output_bytes"]) == (7, 1, 7 * 4 * scene.size)
    assert not (tmp_path / "new").exists()


def test_the_time_that_is_told_is_that_of_the_plans_own_tiles(scene, capsys, monkeypatch):
    """On a clock that only they advance."""
    clock, restored = [0.0], TileRestorer._restored

    def ticking(self, blocks, *others):
        clock[0] += blocks[0].size
        return restored(self, blocks, *others)

    monkeypatch.setattr(TileRestorer, "_restored", ticking)
    monkeypatch.setattr(cost, "perf_counter", lambda: clock[0])
    tifffile.imwrite("in.tif", movie(scene, 2, 5))
    command = ["denoise", "in.tif", "out.tif", "--weight", "8", "--workers", "1", "--memory", "360MB"]
    said, clock[0] = told(capsys, *command), 0.0
    assert main(command) == 0 and said["seconds"] == pytest.approx(clock[0], rel=0.01)
    assert said["tiles"] > told(capsys, *command[:-2], "--overwrite")["tiles"] and said["memory_bytes"] <= 3.6e8


def test_a_long_run_is_announced(scene, capsys, monkeypatch):
    tifffile.imwrite("in.tif", scene)
    for longest in (300, 0):
        monkeypatch.setattr(process, "LONG_RUN_SECONDS", longest)
        assert main(["denoise", "in.tif", f"{longest}.tif", "--weight", "8"]) == 0
        assert ("This will take 1 tile" in capsys.readouterr().err) == (not longest)


def test_the_command_counts_its_own_memory_and_names_an_absent_device(scene, capsys):
    tifffile.imwrite("in.tif", scene)
    for flags, words in ((["--memory", "100MB"], "the program itself"), (["--device", "cuda:99"], "'cuda:99'")):
        assert main(["denoise", "in.tif", "out.tif", *flags]) == 1 and words in capsys.readouterr().err


def test_the_first_guess_counts_the_halos_and_reads_no_pixel():
    unreadable = dask.array.from_delayed(dask.delayed(pytest.fail)("read"), (100, 2048, 2048), np.uint16)
    stack = tv.Dataset(unreadable, "ZYX", {"Z": 0.2, "Y": 0.065, "X": 0.065}, units=dict.fromkeys("ZYX", "micrometer"))
    widefield, confocal = (
        effort(Request(restoring_recipe(f"{kind}:na=1.4,wavelength=0.52,immersion_index=1.518", Settings()), (stack,)))
        for kind in ("widefield", "confocal")
    )
    assert widefield.seconds > 2 * confocal.seconds > 100
