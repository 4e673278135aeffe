"""Folders and lists of numbered planes."""

import pickle
from itertools import product
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._files.plane_names import arranged
from napari_tvdeblur._napari_io.reader import get_reader
from tests.files.makers import counts


def written(folder, pattern, pixels, inner=2):
    for index in np.ndindex(pixels.shape[:-inner]):
        path = folder / pattern.format(*index)
        if path.suffix in (".tif", ".tiff"):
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
    for source in (sorted(folder.iterdir()), folder):
        (folder / "notes.txt").touch()
        image = tv.load(source)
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


WELLS = ("A01", "B01")
UNIQUE = "{0}{1}{2}0A1B2-C3D4-45E6-97F8-09A1B2C3D4E5"


# Each name is made from the indices of the series, and then of the axes.
@pytest.mark.parametrize(
    "name, series, axes, channels",
    [
        (
            lambda s, t, c, z: f"r0{2 + s // 2}c0{3 + s % 2}f01p0{z + 1}-ch{c + 1}sk{t + 1}fk1fl1.tiff",
            ("r02 c03", "r02 c04", "r03 c03"),
            "TCZ",
            ("", ""),
        ),
        (lambda s, z: f"r02c03f0{s + 1}p0{z + 1}-ch1sk1fk1fl1.tiff", ("Position 1", "Position 2"), "Z", ()),
        (lambda s, t, c, z: f"img_{t:09}_{(488, 561)[c]}_{z:03}.tif", (), "TCZ", ("488", "561")),
        (lambda s, c, z: f"img_000000000_{('DAPI', 'GFP_wide')[c]}_{z:03}.tif", (), "CZ", ("DAPI", "GFP_wide")),
        (lambda s, t, c: f"a_w{c + 1}{('Cy3', 'Cy5')[c]}_t{t + 1}.tif", (), "TC", ("Cy3", "Cy5")),
        (lambda s, t, c: f"a_w{c + 1}{('GFP', 'Cy5')[c]}_t{t + 1}.tif", (), "TC", ("GFP", "Cy5")),
        (
            lambda s, t, c: f"a_w{c + 1}{('GFP wide', 'DAPI')[c]}_s{s + 1}_t{t + 1}.tif",
            ("Position 1", "Position 2"),
            "TC",
            ("GFP wide", "DAPI"),
        ),
        (lambda s, c, z: f"x_A0{c + 1}Z0{z + 1}C0{c + 1}.tif", (), "CZ", ("", "")),
        (lambda s, c, z: f"x_C0{s + 2}_T0001F001L01A0{c + 1}Z0{z + 1}C0{c + 1}.tif", ("C02", "C03"), "CZ", ("", "")),
        (
            lambda s, c: f"plate_{WELLS[s // 2]}_s{s % 2 + 1}_w{c + 1}.tif",
            ("A01 s1", "A01 s2", "B01 s1"),
            "C",
            ("", ""),
        ),
        (lambda s: f"plate_{WELLS[s]}_s1_w1.tif", WELLS, "", ()),
        (lambda s: f"plate_{WELLS[s]}_s1_w{s + 1}.tif", WELLS, "", ()),
        (lambda s, c: f"plate_A0{s + 1}_s1_w{c + 1}{UNIQUE.format(s, c, 7)}.tif", ("A01", "A02"), "C", ("", "")),
        (lambda s, t, z: f"{2 * t + z:04}_t{t}_z{z}.tif", (), "TZ", ()),
        (lambda s, c: f"{('control', 'drug')[s]}_c{c}.tif", ("control", "drug"), "C", ("", "")),
        (lambda s, c, z: f"{('DAPI', 'GFP')[c]}_{z}.tif", (), "CQ", ("DAPI", "GFP")),
        (lambda s, c: f"cell_C0{c + 1}.tif", (), "C", ("", "")),
    ],
    ids=lambda each: each(*[0] * each.__code__.co_argcount) if callable(each) else "",
)
def test_the_names_that_instruments_give(tmp_path, name, series, axes, channels):
    pixels = counts(len(series) or 1, *[2] * len(axes), 4, 5)
    for index in np.ndindex(pixels.shape[:-2]):
        tifffile.imwrite(path := tmp_path / name(*index), pixels[index])
    tifffile.imwrite(path.with_stem(f"{path.stem}_thumb"), counts(2, 2))
    image = tv.load(tmp_path, len(pixels) - 1)
    assert (image.series, image.axes, image.channel_names) == (series or (tmp_path.name,), f"{axes}YX", channels)
    np.testing.assert_array_equal(image.data, pixels[-1])


@given(st.permutations(["t", "z", "ch", "pos"]), st.lists(st.integers(2, 4), min_size=4, max_size=4), st.booleans())
def test_any_order_of_fields_with_a_running_count_puts_each_file_in_its_place(words, sizes, glued):
    places = {
        Path(f"a_{k}_" + ("" if glued else "_").join(map("{}{}".format, words, index)) + ".tif"): index
        for k, index in enumerate(product(*map(range, sizes)))
    }
    found = arranged(sorted(places))
    assert list(found.labels) == [word[0].upper() for word in words if word != "pos"]
    for number, name in enumerate(found.series):
        for place, path in found.files_of(name).items():
            assert places[path] == (*place[: words.index("pos")], number, *place[words.index("pos") :])


@pytest.mark.parametrize("ending", ["tiff", "png"])
def test_a_last_plane_with_another_ending_belongs_to_the_stack(tmp_path, ending):
    pixels = counts(4, 6, 7)
    written(tmp_path, "a_z{}.tif", pixels[:3])
    written(tmp_path, f"a_z3.{ending}", pixels[3])
    written(tmp_path, "a_z0.jpg", counts(3, 3, dtype=np.uint8))
    np.testing.assert_array_equal(tv.load(tmp_path).data, pixels)


def test_a_gap_in_one_well_spares_the_others(tmp_path):
    written(tmp_path, "a_s{}_z{}.tif", pixels := counts(2, 3, 6, 7))
    (tmp_path / "a_s0_z2.tif").unlink()
    np.testing.assert_array_equal(tv.load(tmp_path, 1).data, pixels[1])
    with pytest.raises(ValueError, match="no file for z2 in Position 0"):
        tv.load(tmp_path)


def test_a_stray_copy_is_named(tmp_path):
    written(tmp_path, "a_z{}.tif", counts(3, 6, 7))
    written(tmp_path, "a_z1 copy.tif", counts(6, 7))
    with pytest.raises(ValueError, match=r"a_z1 copy\.tif are not numbered alike"):
        tv.load(tmp_path)
