"""A real cluster of processes on loopback."""

import asyncio
import os
import subprocess
import sys
import time
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
from distributed import Client, LocalCluster

import napari_tvdeblur as tv
from napari_tvdeblur._checks import cgroup_limits
from napari_tvdeblur._cli import main
from napari_tvdeblur._files.tiff.writer import RawWriter
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._stacks.compute import to_memory
from tests.files.makers import write_scenes
from tests.stacks.test_findings import write_series


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as running:
        yield running


@pytest.fixture
def stack(tmp_path, case):
    pixels = np.stack([case[1] + k for k in range(12)]).astype(np.float32)
    tifffile.imwrite(tmp_path / "in.tif", pixels, compression="zlib")
    return tmp_path / "in.tif", tv.deblur(pixels, case[2], weight=0.1, tile=64).image


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif"])
def test_the_command_gives_the_pixels_of_threads(cluster, stack, tmp_path, name):
    options = ["--psf", "motion:9,30", "--weight", "0.1", "--tile", "64", "--scheduler", cluster.scheduler_address]
    before = cluster.scheduler.n_tasks
    assert main(["deblur", str(stack[0]), str(tmp_path / name), *options]) == 0
    assert cluster.scheduler.n_tasks > before + 48
    np.testing.assert_array_equal(tv.load(tmp_path / name).data, stack[1])


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.ome.tif", None])
def test_what_the_workers_find_comes_back(cluster, tmp_path, name):
    with Client(cluster):
        result = tv.denoise(write_series(tmp_path / "in.ome.tif"), weight=1, repair=True)
        if name:
            record = tv.load(tv.save(result, tmp_path / name).path).record
            assert record["converged"] and [note.code for note in record["notes"]] == ["fill-areas"]
        else:
            result.image[:2].compute()
        assert result.converged and result.iterations > 1 and [note.code for note in result.notes] == ["fill-areas"]


def test_workers_store_empty_chunks_too_and_a_factor_covers_all_of_theirs(cluster, tmp_path):
    pixels = np.arange(3.0)[:, None, None] * np.ones((8, 8))
    with Client(cluster):
        result = tv.denoise(da.from_array(pixels, (1, 8, 8)), weight=0)
        saved = tv.save(result, tmp_path / "a.zarr", dtype="uint8", scale="auto")
    image = tv.load(saved.path)
    np.testing.assert_array_equal(image.data, np.rint(127.5 * pixels))
    assert not image.notes


def test_a_worker_may_die_in_mid_run(cluster, stack, tmp_path, case):
    with Client(cluster) as client:
        victims = list(client.run(lambda: psutil.Process().pid).values())[:1]

        def kill_one(fraction):
            if fraction > 0.2 and victims:
                psutil.Process(victims.pop()).kill()

        result = tv.deblur(tv.load(stack[0]), case[2], weight=0.1, tile=64)
        tv.save(result, tmp_path / "out.zarr", progress=kill_one)
        assert not victims
        np.testing.assert_array_equal(result.image[3].compute(), stack[1][3])
    np.testing.assert_array_equal(tv.load(tmp_path / "out.zarr").data, stack[1])


def test_a_persisted_array_is_restored_into_memory(cluster, stack, case):
    with Client(cluster) as client:
        held = client.persist(tv.load(stack[0]).data[:2] + 0)
        np.testing.assert_array_equal(to_memory(tv.deblur(held, case[2], weight=0.1, tile=64).image), stack[1][:2])


def test_waiting_for_workers_leaves_no_tasks_behind(tmp_path):
    async def count():
        return len(asyncio.all_tasks())

    def watch(_):
        counts.append(client.sync(count))
        if time.monotonic() > end:
            raise KeyboardInterrupt

    result, counts = tv.denoise(da.ones((50, 8, 8)), weight=1), []
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as empty, Client(empty) as client:
        end = time.monotonic() + 1.5
        with pytest.raises(KeyboardInterrupt):
            tv.save(result, tmp_path / "a.tif", progress=watch)
    assert max(counts) < counts[0] + 25


def test_workers_read_a_czi_but_only_this_process_writes_a_tiff(cluster, tmp_path, monkeypatch):
    pixels, written, write = np.arange(2400, dtype=np.uint16).reshape(1, 2, 3, 20, 20), [], RawWriter.__call__
    monkeypatch.setattr(RawWriter, "__call__", lambda *given: written.append(given[2].size) or write(*given))
    with Client(cluster):
        tv.save(tv.denoise(tv.load(write_scenes(tmp_path / "a.czi", pixels, 5)), weight=0), tmp_path / "a.tif")
    np.testing.assert_array_equal(tv.load(tmp_path / "a.tif").data, pixels[0])
    assert sum(written) == pixels.size


def test_query_planning_allows_numpy_and_refuses_lazy_input_with_the_reason():
    code = (
        "import numpy as np, dask.array as da, napari_tvdeblur as tv;"
        "print(tv.denoise(np.eye(8), weight=0).image.sum()); tv.denoise(da.ones((8, 8)))"
    )
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    ended = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert ended.stdout.strip() == "8.0" and "query-planning is on" in ended.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "line, name",
    [("0::/slurm/job/step", "slurm/job/memory.max"), ("4:cpu,memory:/docker/a", "memory/memory.limit_in_bytes")],
)
def test_the_cap_of_a_job_or_container_is_found(tmp_path, line, name):
    files = {
        "proc/self/cgroup": line,
        f"sys/fs/cgroup/{name}": "2000\n",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max",
    }
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    assert cgroup_limits(tmp_path) == [2000] and cgroup_limits(tmp_path / "elsewhere") == []


def test_a_movie_is_the_same_on_a_cluster(cluster):
    movie = da.from_array(np.random.default_rng(0).poisson(9, (20, 24, 24)), (1, -1, -1))
    image = tv.restore(movie, None, axes="TYX", temporal=True).image
    here = to_memory(image)
    with Client(cluster):
        np.testing.assert_array_equal(image.compute(), here)


def own_gpus():
    with mock.patch("napari_tvdeblur._machine.devices_named", lambda name: range(5)):
        return list(Machine("gpu").devices())


def test_the_workers_of_one_computer_divide_its_gpus(cluster):
    with Client(cluster) as client:
        shares = [client.submit(own_gpus, workers=[each], pure=False).result() for each in client.nthreads()]
    assert sorted(shares) == [[0, 2, 4], [1, 3]]
