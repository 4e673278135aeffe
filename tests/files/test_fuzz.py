"""Files that are cut or altered at random are read or refused, within a cap on time and memory."""

import struct
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._checks import RefusalError
from napari_tvdeblur._files.plane_names import arranged
from tests.files.makers import counts, write_czi, write_dv, write_lif


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_every_parser_reads_or_refuses(tmp_path):
    command = [sys.executable, "-m", "tests.files.fuzz", tmp_path, "48"]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300)
    *faults, summary = ended.stdout.splitlines() or [ended.stderr]
    assert (faults, ended.returncode) == ([], 0) and summary.endswith("formats")


@pytest.mark.parametrize("axis", "TZY")
def test_a_czi_block_far_from_the_others_is_damage(tmp_path, axis):
    with pytest.raises(ValueError, match="impossible places"):
        tv.load(write_czi(tmp_path / "a.czi", [({}, counts(4, 5)), ({axis: 2**23}, counts(4, 5))]))


def test_a_header_that_is_longer_than_its_file_is_not_allocated(tmp_path):
    pixels = counts(1, 2, 2, 4, 5)
    for path, at in ((write_dv(tmp_path / "a.dv", pixels), 92), (write_lif(tmp_path / "a.lif", pixels, "TZCYX"), 9)):
        struct.pack_into("<i", content := bytearray(path.read_bytes()), at, 2**31 - 1)
        path.write_bytes(content)
        with pytest.raises(ValueError, match="longer than the file"):
            tv.load(path)


PIECES = st.sampled_from(["t", "z", "c", "w", "s", "A", "B", "Cy", "DAPI", "_", " ", "-", "0", "1", "01", "02", "٣"])


@settings(max_examples=150)
@given(st.lists(st.lists(PIECES, min_size=1, max_size=3), min_size=1, max_size=6), st.data())
def test_any_names_are_refused_or_each_file_gets_one_place(slots, data):
    names = data.draw(st.sets(st.tuples(*map(st.sampled_from, slots)).map("".join), min_size=1, max_size=9))
    paths = sorted(Path(f"{name}.tif") for name in names)
    try:
        found = arranged(paths)
    except RefusalError:
        return
    assert sorted(path for files in found.series.values() for path in files.values()) == paths
