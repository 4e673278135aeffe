"""An output is whole, or it is not there."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
import tifffile
import zarr

import napari_tvdeblur as tv
from napari_tvdeblur._files import placing
from napari_tvdeblur._pipeline.run import computed
from tests.files.makers import counts
from tests.files.test_files import both_formats, interrupt_at, unchanged

MOVIE = counts(6, 16, 16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", MOVIE)
    with dask.config.set(num_workers=1):  # so that a share of the progress stands for certain chunks
        yield tmp_path


def once_at(share, action):
    waiting = [action]
    return lambda fraction: fraction > share and waiting and waiting.pop()()


def chunks(level=0):
    return sorted(each for each in Path(f"out.zarr.partial/{level}/c").rglob("*") if each.is_file())


def interrupted(result, share=0.6, **options):
    with pytest.raises(KeyboardInterrupt):
        tv.save(result, "out.zarr", progress=interrupt_at(share), **options)


def assert_holds(path, pixels=MOVIE):
    np.testing.assert_array_equal(tv.load(path).data, pixels)
    assert not [each for each in Path().iterdir() if each.suffix in (".lock", ".partial", ".replaced")]


@both_formats
def test_a_second_run_is_refused_the_output(ending):
    def second():
        with pytest.raises(ValueError, match="Another run is writing"):
            tv.save(unchanged(MOVIE // 2), f"out{ending}", overwrite=True)
        refused.append(True)

    refused = []
    tv.save(unchanged("in.tif"), f"out{ending}", progress=once_at(0.4, second))
    assert refused
    assert_holds(f"out{ending}")


def test_the_lock_of_another_process_holds_until_that_is_killed():
    code = (
        "import pathlib, napari_tvdeblur._files.placing as p\nwith p.holding(pathlib.Path('out.tif')): print(); input()"
    )
    with subprocess.Popen([sys.executable, "-uc", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(ValueError, match="Another run is writing"):
            tv.save(unchanged(MOVIE), "out.tif")
        other.kill()
        other.wait()
    assert Path(".out.tif.lock").exists()
    assert_holds(tv.save(unchanged(MOVIE), "out.tif").path)


def test_chunks_that_are_deleted_during_a_run_are_made_again():
    told = []
    delete = once_at(0.6, lambda: [each.unlink() for each in chunks()[:2]] or pytest.fail("too early"))
    tv.save(unchanged("in.tif"), "out.zarr", progress=lambda fraction: (told.append(fraction), delete(fraction)))
    assert_holds("out.zarr")
    assert told == sorted(told)


def test_coarser_levels_keep_no_trace_of_a_chunk_that_was_absent():
    pixels = counts(3, 4, 1100) | 1
    tv.save(unchanged(pixels), "out.zarr", progress=once_at(0.9701, lambda: chunks()[-1].unlink()))
    assert_holds("out.zarr", pixels)
    assert zarr.open("out.zarr")["2"][:].all()


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[:-9], lambda old: bytes(len(old)), lambda old: old[:99] + bytes(9) + old[108:]],
    ids=["emptied", "cut", "zeroed", "a hole"],
)
def test_a_chunk_that_a_power_cut_damaged_is_made_again(damage):
    interrupted(unchanged("in.tif"))
    hurt, spared = chunks()[:2]
    hurt.write_bytes(damage(hurt.read_bytes()))
    written = spared.stat().st_mtime_ns
    assert_holds(tv.save(unchanged("in.tif"), "out.zarr").path)
    assert Path("out.zarr", *spared.parts[1:]).stat().st_mtime_ns == written


@pytest.mark.parametrize("name", ["unfinished.json", "0/zarr.json", "findings/*.json"])
def test_a_description_that_a_power_cut_emptied_does_not_block_the_rerun(name):
    interrupted(unchanged("in.tif"))
    next(Path("out.zarr.partial").glob(name)).write_bytes(b"")
    assert_holds(tv.save(unchanged("in.tif"), "out.zarr").path)


def test_an_earlier_result_outlives_a_run_that_cannot_keep_its_chunks():
    tv.save(unchanged(MOVIE // 2), "out.zarr")
    with pytest.raises(ValueError, match="deleted or damaged"):
        tv.save(unchanged("in.tif"), "out.zarr", overwrite=True, progress=lambda _: [c.unlink() for c in chunks()[:1]])
    np.testing.assert_array_equal(tv.load("out.zarr").data, MOVIE // 2)


def test_values_that_were_clipped_before_an_interruption_are_counted():
    interrupted(unchanged("in.tif"), dtype="int16")
    with pytest.warns(UserWarning, match="clipped"):
        assert tv.save(unchanged("in.tif"), "out.zarr", dtype="int16").clipped == np.mean(MOVIE > 32767)


@pytest.mark.parametrize("share", [0.4, 0.965])
def test_deleting_the_unfinished_folder_is_an_error_and_a_rerun_works(share):
    with pytest.raises(ValueError, match="was deleted while"):
        tv.save(unchanged("in.tif"), "out.zarr", progress=once_at(share, lambda: shutil.rmtree("out.zarr.partial")))
    Path("out.zarr.partial/0/c/3").mkdir(parents=True)  # as if the run had been killed before it noticed
    assert_holds(tv.save(unchanged("in.tif"), "out.zarr").path)


def test_a_strangers_folder_in_that_place_is_left_alone():
    zarr.create_array("out.zarr.partial/0", data=MOVIE)
    with pytest.raises(ValueError, match="in the way"):
        tv.save(unchanged("in.tif"), "out.zarr", overwrite=True)


def as_tiff(pixels):
    tifffile.imwrite("in.tif", pixels)
    return "in.tif"


def as_planes(pixels):
    Path("planes").mkdir(exist_ok=True)
    for k, plane in enumerate(pixels):
        tifffile.imwrite(f"planes/t{k}.tif", plane)
    return "planes"


def as_store(pixels):
    zarr.open_array("in.zarr", mode="a", shape=pixels.shape, chunks=(1, 16, 16), dtype=pixels.dtype)[:] = pixels
    return "in.zarr"


def as_zarr_array(pixels):
    return zarr.open_array(as_store(pixels), mode="r")


@pytest.mark.parametrize("output", ["out.zarr", "out.tif", None])
@pytest.mark.parametrize("written", [as_tiff, as_planes, as_store, as_zarr_array])
def test_an_input_that_is_rewritten_during_the_run_is_an_error(written, output):
    result, rewrite = unchanged(written(MOVIE)), once_at(0.4, lambda: written(MOVIE[::-1]))
    with pytest.raises(ValueError, match="was changed after"):
        tv.save(result, output, progress=rewrite) if output else computed(result, rewrite)
    assert not list(Path().glob("*out*"))


def test_looking_at_a_store_in_a_file_manager_is_no_change():
    tv.save(unchanged(as_store(MOVIE)), "out.zarr", progress=once_at(0.4, Path("in.zarr/.DS_Store").touch))
    assert Path("in.zarr/.DS_Store").exists()
    assert_holds("out.zarr")


def test_a_lazy_result_does_not_read_a_file_that_is_no_longer_the_one_it_measured():
    result = unchanged("in.tif")
    as_tiff(MOVIE[:3])
    with pytest.raises(ValueError, match="was changed after"):
        result.image.compute()


def test_an_input_that_is_away_for_a_while_is_not_read_as_zeros_and_the_run_resumes():
    result = unchanged(as_store(MOVIE))
    with pytest.raises(ValueError, match=r"Cannot read .*in\.zarr"):
        tv.save(result, "out.zarr", progress=once_at(0.6, lambda: Path("in.zarr").rename("away")))
    Path("away").rename("in.zarr")
    assert chunks()
    assert_holds(tv.save(result, "out.zarr").path)


@pytest.mark.parametrize("name", ["核" * 80, "a::b"])
@pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr", ".png"])
@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_long_and_odd_names_are_written(name, ending):
    assert_holds(tv.save(unchanged(MOVIE[0]), name + ending).path, MOVIE[0])


def deny_renames(monkeypatch, denied):
    """As Windows does while a virus scanner or another thread has a file open."""

    def replace(source, target, replace=Path.replace):
        if denied(source, target):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(placing, "_PAUSES", (0, 0))


def test_a_rename_that_is_denied_is_tried_again(monkeypatch):
    tried = set()
    deny_renames(monkeypatch, lambda source, _: source.name[0] == "." and source not in tried and not tried.add(source))
    assert_holds(tv.save(unchanged("in.tif"), "out.zarr").path)
    assert any(each.parent.name == "findings" for each in tried)


def test_an_earlier_result_is_put_back_if_the_last_rename_fails(monkeypatch):
    tv.save(unchanged(MOVIE // 2), "out.zarr")
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="Access is denied"):
        deny_renames(patch, lambda source, _: source.name == "out.zarr.partial")
        tv.save(unchanged("in.tif"), "out.zarr", overwrite=True)
    np.testing.assert_array_equal(tv.load("out.zarr").data, MOVIE // 2)
    assert_holds(tv.save(unchanged("in.tif"), "out.zarr", overwrite=True).path)


def test_an_earlier_result_is_put_back_after_a_kill_between_the_renames():
    tv.save(unchanged(MOVIE), "out.zarr").path.rename(".out.zarr.replaced")
    with pytest.raises(ValueError, match="already exists"):
        tv.save(unchanged(MOVIE // 2), "out.zarr")
    assert_holds("out.zarr")
