"""Folders and lists of numbered planes."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._napari_io.reader import get_reader
from tests.files.makers import counts


def written(folder, pattern, pixels, inner=2):
    for index in np.ndindex(pixels.shape[:-inner]):
        path = folder / pattern.format(*index)
        if path.suffix == ".tif":
            tifffile.imwrite(path, pixels[index], metadata={"axes": "ZYX"[-inner:]}, photometric="minisblack")
        else:
            Image.fromarray(pixels[index]).save(path)
    return folder


@pytest.mark.parametrize(
    "pattern, shape, inner, axes",
    [
        ("plane_z{}.tif", (12,), 2, "ZYX"),
        ("run7_t{:03}_c{}.png", (3, 2), 2, "TCYX"),
        ("img_channel{:03}_position000_z{:03}.tif", (2, 3), 2, "CZYX"),
        ("Time {}0.tif", (3, 4), 3, "TZYX"),
        ("{}.tif", (11,), 2, "QYX"),
    ],
)
def test_a_folder_or_a_list_is_one_lazy_stack(tmp_path, pattern, shape, inner, axes):
    folder = written(tmp_path, pattern, pixels := counts(*shape, 6, 7), inner)
    for given in (sorted(folder.iterdir()), folder):
        (folder / "notes.txt").touch()
        image = tv.load(given)
        assert image.axes == axes and isinstance(image.data, da.Array)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(image.data)), pixels)


def test_words_are_channels_and_positions_are_series(tmp_path):
    pixels = counts(2, 2, 3, 6, 7)
    for k, dye in enumerate(("Cy5", "DAPI")):
        written(tmp_path, f"a_s{{}}_{dye}_z{{}}.tif", pixels[:, k])
    image = tv.load(tmp_path, "Position 1")
    np.testing.assert_array_equal(image.data, pixels[1])
    assert (image.axes, image.channel_names) == ("CZYX", ("Cy5", "DAPI"))


def test_a_gap_and_a_mixed_size_are_named(tmp_path):
    written(tmp_path, "a_z{}.tif", counts(5, 6, 7))
    tifffile.imwrite(tmp_path / "a_z2.tif", counts(6, 8))
    with pytest.raises(ValueError, match=r"a_z2\.tif is 6 × 8"):
        tv.load(tmp_path)
    (tmp_path / "a_z2.tif").unlink()
    with pytest.raises(ValueError, match="no file for z2"):
        tv.load(tmp_path)


def test_files_without_numbers_are_a_stack_only_as_a_list(tmp_path):
    paths = [tmp_path / "dog.tif", tmp_path / "cat.tif"]
    for path, plane in zip(paths, pixels := counts(2, 6, 7), strict=True):
        tifffile.imwrite(path, plane)
    np.testing.assert_array_equal(tv.load(paths).data, pixels)
    with pytest.raises(ValueError, match="not numbered"):
        tv.load(tmp_path)


def test_the_command_and_napari_take_a_folder_and_the_result_reopens_alike(tmp_path):
    (folder := tmp_path / "planes").mkdir()
    written(folder, "a_c{}_z{}.tif", counts(2, 3, 16, 16))
    for output in (tmp_path / "out.ome.tif", tmp_path / "out.ome.zarr"):
        assert main(["denoise", str(folder), str(output), "--weight", "0", "--spacing", "0.3,0.1,0.1"]) == 0
        before, after = (get_reader(str(path))(str(path)) for path in (folder, output))
        np.testing.assert_array_equal([each[0] for each in before], [each[0] for each in after])
        assert [each[1]["name"] for each in after] == ["channel 1", "channel 2"]
        assert after[0][1]["scale"] == [0.3, 0.1, 0.1] and after[0][1]["colormap"] != after[1][1]["colormap"]
