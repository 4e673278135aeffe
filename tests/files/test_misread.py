"""Valid files that are easily read wrongly, or called damaged."""

import errno
import os
from contextlib import suppress

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageOps

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from tests.files.makers import counts
from tests.files.test_files import interrupt_at, unchanged

STACKS = counts(2, 3, 8, 9)
OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'
SPACE = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]


def ome_image(number, files, more=""):
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="3"><UUID FileName="{k}.ome.tif">urn:uuid:{k}</UUID></TiffData>'
        for c, k in enumerate(files)
    )
    return (
        f'<Image ID="Image:{number}" Name="P{number}"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="9" SizeY="8" '
        f'SizeZ="3" SizeT="1" SizeC="{len(files)}" PhysicalSizeX="0.{number + 1}">{more}{planes}</Pixels></Image>'
    )


def write_set(folder, images, described_in=None, **options):
    """Two files. Each has the whole description, or else points to the one that has."""
    if described_in == "set.companion.ome":
        (folder / described_in).write_text(OME.format("c", images))
    for k, stack in enumerate(STACKS):
        own = described_in in (None, f"{k}.ome.tif")
        xml = OME.format(k, images if own else f'<BinaryOnly MetadataFile="{described_in}"/>')
        tifffile.imwrite(
            folder / f"{k}.ome.tif", stack, description=xml, metadata=None, photometric="minisblack", **options
        )


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("described_in", [None, "0.ome.tif", "set.companion.ome"])
def test_each_file_of_a_set_gives_its_own_position(tmp_path, described_in, compression):
    write_set(tmp_path, ome_image(0, [0]) + ome_image(1, [1]), described_in, compression=compression)
    for k in (0, 1):
        image = tv.load(tmp_path / f"{k}.ome.tif")
        np.testing.assert_array_equal(image.data, STACKS[k])
        assert (image.series, image.spacing) == ((f"P{k}",), {"X": [0.1, 0.2][k]})
    if described_in == "set.companion.ome":
        np.testing.assert_array_equal(tv.load(tmp_path / described_in, "P1").data, STACKS[1])
    if described_in is None:
        (tmp_path / "0.ome.tif").unlink()
        np.testing.assert_array_equal(tv.load((tmp_path / "1.ome.tif").rename(tmp_path / "new.tif")).data, STACKS[1])


@pytest.mark.parametrize(
    "images", [ome_image(0, [0, 1]), ome_image(0, [0]) + ome_image(1, [1])], ids=["channels", "positions"]
)
def test_no_file_of_a_set_is_overwritten(tmp_path, images):
    write_set(tmp_path, images)
    opened, sibling = tmp_path / "0.ome.tif", tmp_path / "1.ome.tif"
    before = sibling.read_bytes()
    with pytest.raises(ValueError, match="overwrite the input"):
        tv.save(unchanged(tv.load(opened)), sibling, overwrite=True)
    with pytest.raises(ValueError, match="overwrite the input"):
        both = [STACKS[0] if "P1" in images else STACKS, tv.load(opened)]
        tv.save(tv.deblur_frames(both, [np.ones((1, 1))] * 2, weight=0), sibling, overwrite=True)
    assert main(["denoise", str(opened), str(sibling), "--overwrite"]) == 1
    assert sibling.read_bytes() == before


def test_channels_in_several_files_and_a_missing_or_cut_one(tmp_path):
    write_set(tmp_path, ome_image(0, [0, 1]))
    for k in (0, 1):
        np.testing.assert_array_equal(tv.load(tmp_path / f"{k}.ome.tif").data, STACKS)
    (tmp_path / "1.ome.tif").write_bytes((tmp_path / "1.ome.tif").read_bytes()[:-400])
    with pytest.raises(ValueError, match="truncated"):
        tv.load(tmp_path / "0.ome.tif")
    (tmp_path / "1.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"0.ome.tif: it is one of a set of files, and 1.ome.tif must"):
        tv.load(tmp_path / "0.ome.tif")


def test_an_acquisition_that_was_stopped_early(tmp_path):
    write_set(tmp_path, ome_image(0, [0]).replace('SizeT="1"', 'SizeT="2"'))
    image = tv.load(tmp_path / "0.ome.tif")
    np.testing.assert_array_equal(image.data, [STACKS[0], 0 * STACKS[0]])
    assert "no pixels for 3" in image.notes[0]


@pytest.mark.parametrize(
    "told, step",
    [({"unit": "micron"}, 1), ({"unit": "um", "spacing": -0.2}, 0.2), ({"unit": "pixel"}, None), ({}, None)],
)
def test_imagej_steps(tmp_path, told, step):
    tifffile.imwrite(tmp_path / "a.tif", STACKS[0], imagej=True, resolution=(5, 5), metadata={"axes": "ZYX", **told})
    assert tv.load(tmp_path / "a.tif").spacing.get("Z") == step


@pytest.mark.parametrize("c0, c1, dtype", [(-32768.0, 1.0, np.int16), (10.0, 0.5, np.float32)])
def test_imagej_calibrated_values(tmp_path, c0, c1, dtype):
    tifffile.imwrite(tmp_path / "a.tif", STACKS[0], imagej=True, metadata={"axes": "ZYX", "cf": 0, "c0": c0, "c1": c1})
    np.testing.assert_array_equal(
        tv.load(tmp_path / "a.tif").data.compute(), (c0 + c1 * STACKS[0]).astype(dtype), strict=True
    )


@pytest.mark.parametrize(
    "pixels, white", [(STACKS[0], 65535), (counts(8, 9, dtype=np.uint8), 255), (STACKS[0, 0] > 9999, 1)]
)
def test_white_is_zero(tmp_path, pixels, white):
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="miniswhite")
    np.testing.assert_array_equal(tv.load(tmp_path / "a.tif").data, white - pixels)


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_tiffs_are_upright(tmp_path, orientation, mode):
    picture = Image.fromarray(counts(8, 12, 3, dtype=np.uint8)).convert(mode)
    picture.save(tmp_path / "a.tif", tiffinfo={274: orientation})
    picture.getexif()[274] = orientation
    expected = ImageOps.exif_transpose(picture).convert("L" if mode == "L" else "RGB")
    np.testing.assert_array_equal(tv.load(tmp_path / "a.tif").data, expected)


def test_a_turned_stack_turns_its_voxel_size(tmp_path):
    options = {"resolution": (10, 5), "resolutionunit": "micrometer", "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "a.tif", STACKS[0], extratags=[(274, "H", 1, 6, True)], **options)
    image = tv.load(tmp_path / "a.tif")
    np.testing.assert_array_equal(image.data, np.rot90(STACKS[0], -1, (1, 2)))
    assert image.spacing == {"Y": 0.1, "X": 0.2}


@pytest.mark.parametrize("pages", [1, 2])
@pytest.mark.parametrize(
    "mode, compression", [("YCbCr", None), ("YCbCr", "tiff_lzw"), ("YCbCr", "jpeg"), ("CMYK", None)]
)
def test_other_colour_spaces_become_rgb(tmp_path, mode, compression, pages):
    picture = Image.new("RGB", (16, 16), (200, 30, 60)).convert(mode)
    picture.save(
        tmp_path / "a.tif", compression=compression, save_all=True, append_images=[picture.copy()] * (pages - 1)
    )
    colours = np.asarray(tv.load(tmp_path / "a.tif").data).reshape(-1, 3)
    np.testing.assert_allclose(colours, [(200, 30, 60)] * 256 * pages, atol=3)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}])
def test_pages_written_one_by_one_are_a_stack_but_whole_stacks_are_series(tmp_path, options):
    for name, parts in (("pages.tif", STACKS[0]), ("stacks.tif", STACKS)):
        for part in parts:
            tifffile.imwrite(tmp_path / name, part, append=True, photometric="minisblack", **options)
    np.testing.assert_array_equal(tv.load(tmp_path / "pages.tif").data, STACKS[0])
    np.testing.assert_array_equal(tv.load(tmp_path / "stacks.tif", 1).data, STACKS[1])


def test_a_16_bit_colour_table_is_for_display(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACKS[0, 0], colormap=counts(3, 2**16), photometric="palette")
    np.testing.assert_array_equal(tv.load(tmp_path / "a.tif").data, STACKS[0, 0])


@pytest.mark.parametrize("channels", [1, 2])
def test_classic_scanimage(tmp_path, channels):
    pages, told = counts(8, 16, 16), f"state.configPath='x'\rstate.acq.numberOfChannelsSave={channels}\r"
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for page in pages:
            file.write(page, description=told, metadata=None)
    np.testing.assert_array_equal(tv.load(tmp_path / "a.tif").data, pages.reshape(-1, channels, 16, 16).squeeze())


def write_ngff(folder, pixels, axes=SPACE, scale=None):
    group = zarr.open_group(folder, mode="w", zarr_format=2)
    group.create_array("0", shape=pixels.shape, dtype=pixels.dtype)[:] = pixels
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale or [1] * pixels.ndim}]}
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]


def write_plate(folder):
    wells = ["A/1", "B/2"]
    zarr.open_group(folder, mode="w", zarr_format=2).attrs["plate"] = {"wells": [{"path": well} for well in wells]}
    for well, stack in zip(wells, STACKS, strict=True):
        zarr.open_group(folder / well, mode="w", zarr_format=2).attrs["well"] = {
            "images": [{"path": "0"}, {"path": "1"}]
        }
        for field in (0, 1):
            write_ngff(folder / well / str(field), stack[field])
    return folder


def test_a_plate_its_wells_and_its_fields(tmp_path):
    plate = write_plate(tmp_path / "plate.zarr")
    assert tv.load(plate).series == ("A/1/0", "A/1/1", "B/2/0", "B/2/1")
    for image in (tv.load(plate, "B/2/1"), tv.load(plate, 3), tv.load(plate / "B/2", 1), tv.load(plate / "B/2/1")):
        np.testing.assert_array_equal(image.data, STACKS[1, 1])


def test_bioformats2raw_series_keep_their_names_and_optics(tmp_path):
    store = tmp_path / "a.zarr"
    zarr.open_group(store, mode="w", zarr_format=2).attrs["bioformats2raw.layout"] = 3
    for k in range(11):
        write_ngff(store / str(k), STACKS[0, 0] // (k + 1))
    (store / "OME").mkdir()
    images = (ome_image(k, [], f'<Channel EmissionWavelength="{500 + k}"/>') for k in range(11))
    (store / "OME" / "METADATA.ome.xml").write_text(OME.format(0, "".join(images)))
    for image in (tv.load(store, "P10"), tv.load(store, 10), tv.load(store / "10")):
        np.testing.assert_array_equal(image.data, STACKS[0, 0] // 11)
        assert image.optics == ({"wavelength": 0.51},)


@pytest.mark.parametrize("names", [("depth", "y", "x"), ("plane", "row", "col"), ("a", "b", "c")])
def test_ngff_axes_of_any_name_and_unit(tmp_path, names):
    axes = [{"name": name, "type": "space", "unit": "picometer"} for name in names]
    write_ngff(
        tmp_path / "a.zarr",
        STACKS,
        [{"name": "when", "type": "time", "unit": "microsecond"}, *axes],
        [5, 300, 100, 100],
    )
    image = tv.load(tmp_path / "a.zarr")
    assert (image.axes, image.spacing) == ("TZYX", {"T": 5e-6, "Z": 3e-4, "Y": 1e-4, "X": 1e-4})


@pytest.mark.parametrize(
    "names, axes", [("c depth y x", "CZYX"), ("time y x channel", "TYXC"), ("t z dim_2 dim_3", "TZYX")]
)
def test_zarr_dimension_names(tmp_path, names, axes):
    zarr.create_array(tmp_path / "a.zarr", shape=STACKS.shape, dtype="u2", dimension_names=names.split())
    zarr.create_array(
        tmp_path / "b.zarr", shape=STACKS.shape, dtype="u2", attributes={"_ARRAY_DIMENSIONS": names.split()}
    )
    assert tv.load(tmp_path / "a.zarr").axes == tv.load(tmp_path / "b.zarr").axes == axes


def read_store(path):
    return zarr.open_array(path)[:]


@pytest.mark.parametrize(
    "opened",
    [
        zarr.open_array,
        da.from_zarr,
        lambda path: da.from_zarr(path) + 1,
        lambda path: da.from_delayed(dask.delayed(read_store, pure=True)(path), (10, 20, 20), np.uint16),
    ],
)
def test_a_rerun_never_mixes_old_and_new_input(tmp_path, opened):
    store = zarr.create_array(path := str(tmp_path / "in.zarr"), shape=(10, 20, 20), chunks=(1, 20, 20), dtype="u2")
    store[:] = counts(10, 20, 20) // 2

    def result():
        return tv.denoise(opened(path), weight=0, sigma=1)

    for name in ("same.zarr", "changed.zarr"):
        with suppress(KeyboardInterrupt):
            tv.save(result(), tmp_path / name, progress=interrupt_at(0.6))
    tv.save(result(), tmp_path / "same.zarr")
    store[1, 3, 4] = 7
    with pytest.raises(ValueError, match="another input"):
        tv.save(result(), tmp_path / "changed.zarr")
    tv.save(result(), tmp_path / "changed.zarr", overwrite=True)
    np.testing.assert_array_equal(tv.load(tmp_path / "changed.zarr").data, opened(path)[:])


def test_zarr_is_written_without_hard_links(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    pixels = np.zeros((2, 600), np.uint8)
    np.testing.assert_array_equal(tv.load(tv.save(unchanged(pixels), tmp_path / "a.zarr").path).data, pixels)
    assert (tmp_path / "a.zarr" / "0" / "c" / "0" / "0").exists()


def test_a_valid_file_that_is_too_large_is_not_called_damaged(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**6,) * 2, chunks=(10**6,) * 2, dtype="u2")
    with pytest.raises(ValueError, match="the limit is") as caught:
        tv.load(tmp_path / "a.zarr")
    assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


def test_public_samples(data):
    means = {"position1.ome": 2010, "imagej_signed": -391, "white_is_zero": 235, "colour_table_16bit": 979}
    for name, mean in means.items():
        assert float(tv.load(data / "formats" / "misread" / f"{name}.tif").data.mean()) == pytest.approx(mean, abs=1)
    assert np.argmax(np.mean(np.asarray(tv.load(data / "formats" / "misread" / "ycbcr.tif").data), axis=(0, 1))) == 0


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_that_lacks_chunks_says_so(tmp_path, version):
    path = tmp_path / "a::b.zarr"
    zarr.create_array(zarr.storage.LocalStore(path), data=STACKS[0], chunks=(1, *STACKS.shape[2:]), zarr_format=version)
    assert [note.code for note in tv.load(path).notes] == ["unnamed-axes"]
    min(each for each in path.rglob("*0") if each.is_file()).unlink()
    assert f"no file for 1 of its {len(STACKS[0])} chunks" in tv.load(path).notes[-1]
