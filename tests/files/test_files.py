import errno
import shutil
from dataclasses import replace

import dask.array as da
import imagecodecs
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from PIL import Image, ImageCms, ImageOps

import napari_tvdeblur as tv
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.tiff import writer as tiff_writer

NAMES = ('<b>"GFP" & co</b>', "Ünï &amp; 核")
VOXEL = {"Z": 0.3, "Y": 0.11, "X": 0.11}
both_formats = pytest.mark.parametrize("ending", [".ome.tif", ".ome.zarr"])


def counts(*shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


def unchanged(image, **options):
    return tv.denoise(image, weight=0, **options)


@both_formats
@pytest.mark.parametrize(
    "axes, shape", [("TCZYX", (2, 2, 3, 20, 30)), ("ZYXC", (3, 20, 30, 2)), ("CQYX", (2, 1, 20, 30))]
)
def test_metadata_survives_a_round_trip(tmp_path, ending, axes, shape):
    source = Dataset(counts(*shape), axes, channel_names=NAMES, translation={"X": 5.0})
    result = tv.deblur(source, tv.psf.box(3), weight=9, spacing=VOXEL, tile=16)
    back = tv.load(tv.save(result, tmp_path / f"é x{ending.upper()}").path)
    assert isinstance(back.data, da.Array)
    np.testing.assert_array_equal(back.data, result.image)
    assert (back.axes, back.spacing, back.channel_names) == (axes, result.spacing, NAMES)
    assert (back.units["X"], back.translation) == ("micrometer", {"X": 5})
    assert (back.record["weight"], back.record["version"], back.record["format_version"]) == ([9, 9], tv.__version__, 4)
    np.testing.assert_array_equal(back.record["psf"][0], result.psf[0])


@pytest.mark.parametrize("ending", [".tif", ".zarr", ".png"])
@pytest.mark.parametrize(
    "axes, shape", [("YXS", (20, 30, 3)), ("YXS", (20, 30, 4)), ("YXS", (20, 30, 2)), ("YX", (20, 30))]
)
def test_pictures_round_trip_at_full_depth(tmp_path, ending, axes, shape):
    back = tv.load(tv.save(unchanged(counts(*shape), axes=axes), tmp_path / f"a{ending}").path)
    np.testing.assert_array_equal(back.data, counts(*shape))
    assert (back.axes, back.spacing, back.record["settings"]["method"]) == (axes, {}, "denoise")


def test_zarr_is_a_valid_pyramid_that_napari_ome_zarr_opens(tmp_path):
    napari_get_reader = pytest.importorskip("napari_ome_zarr").napari_get_reader

    source = Dataset(counts(2, 1100, 601), "CYX", translation={"Y": 7.0, "X": -2.0}, channel_names=("a", "b"))
    path = tv.save(unchanged(source, spacing={"Y": 0.5, "X": 0.5}), tmp_path / "a.ome.zarr").path
    yaozarrs.validate_zarr_store(path)
    layers = napari_get_reader(str(path))(str(path))
    # From version 0.11, it gives a layer for each channel.
    levels = layers[0][0] if len(layers) == 1 else list(map(np.stack, zip(*(each[0] for each in layers), strict=True)))
    assert [level.shape for level in levels] == [(2, 1100, 601), (2, 550, 301), (2, 275, 151)]
    assert float(levels[1][1, 3, 4]) == source.data[1, 6:8, 8:10].mean()
    assert list(layers[0][1]["scale"]) == [0.5, 0.5]
    assert [name[-1] for name in np.ravel([each[1]["name"] for each in layers])] == ["a", "b"]
    coarser = zarr.open(path).attrs["ome"]["multiscales"][0]["datasets"][1]["coordinateTransformations"]
    assert (coarser[0]["scale"], coarser[1]["translation"]) == ([1, 1, 1], [0, 7.25, -1.75])


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"compression": "lzw"},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"compression": "zlib", "rowsperstrip": 3},
    ],
)
@pytest.mark.parametrize("planar", [False, True])
def test_every_kind_of_tiff_is_read_exactly(tmp_path, options, planar):
    pixels = counts(2, 3, 40, 50) if planar else counts(2, 40, 50, 3)
    tifffile.imwrite(
        tmp_path / "a.tif", pixels, photometric="rgb", planarconfig="separate" if planar else "contig", **options
    )
    image = tv.load(tmp_path / "a.tif")
    assert image.axes == ("QSYX" if planar else "QYXS")
    np.testing.assert_array_equal(image.data[1, ::-2, 2], pixels[1, ::-2, 2])
    np.testing.assert_array_equal(unchanged(image, tile=16).image, pixels)


def test_imagej_hyperstack(tmp_path):
    about = {"axes": "TZCYX", "unit": "nm", "spacing": 300, "finterval": 2, "Labels": ["dapi", "gfp"] * 6}
    tifffile.imwrite(tmp_path / "a.tif", counts(2, 3, 2, 8, 9), imagej=True, resolution=(0.01, 0.01), metadata=about)
    image = tv.load(tmp_path / "a.tif")
    assert (image.axes, image.channel_names) == ("TZCYX", ("dapi", "gfp"))
    assert image.spacing == pytest.approx({"T": 2, "Z": 0.3, "Y": 0.1, "X": 0.1})


@pytest.mark.parametrize("resolution", [{}, {"resolution": (0, 0)}, {"resolution": (72, 72), "resolutionunit": "inch"}])
def test_no_voxel_size_is_invented(tmp_path, resolution):
    tifffile.imwrite(tmp_path / "a.tif", counts(5, 8, 9), metadata=None, **resolution)
    image = tv.load(tmp_path / "a.tif")
    assert (image.axes, image.spacing) == ("QYX", {}) and "QYX" in image.notes[0]
    assert tv.deblur(image, np.ones((3, 3, 3)), weight=1).axes == "ZYX"


def test_a_colour_table_is_applied_to_pictures_but_not_to_imagej_stacks(tmp_path):
    picture = Image.fromarray(counts(9, 9, 3, dtype=np.uint8)).quantize(8)
    for name in ("a.png", "a.tif"):
        picture.save(tmp_path / name)
        np.testing.assert_array_equal(tv.load(tmp_path / name).data, picture.convert("RGB"))
    stack = counts(5, 9, 9, dtype=np.uint8)
    tifffile.imwrite(tmp_path / "b.tif", stack, imagej=True, colormap=counts(3, 256), metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(tv.load(tmp_path / "b.tif").data, stack)


def test_cmyk_is_read_as_rgb(tmp_path):
    Image.new("CMYK", (16, 16), (0, 255, 255, 0)).save(tmp_path / "a.jpg")
    np.testing.assert_allclose(tv.load(tmp_path / "a.jpg").data[8, 8], (255, 0, 0), atol=2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_photos_are_upright_and_keep_their_profile(tmp_path, orientation):
    profile, exif = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(counts(16, 24, 3, dtype=np.uint8)).save(tmp_path / "a.JPG", exif=exif, icc_profile=profile)
    photo = tv.load(tmp_path / "a.JPG")
    with Image.open(tmp_path / "a.JPG") as stored:
        np.testing.assert_array_equal(photo.data, ImageOps.exif_transpose(stored))
    for name in ("b.jpg", "b.png", "b.tif"):
        back = tv.load(tv.save(unchanged(photo), tmp_path / name).path)
        assert (back.icc_profile, back.data.shape) == (profile, photo.data.shape)


@pytest.mark.parametrize("name, dtype", [("a.png", None), ("a.tif", "uint8"), ("a.zarr", "uint8")])
def test_integer_output_saturates_and_says_so(tmp_path, name, dtype):
    result = replace(unchanged(np.zeros((2, 2), np.uint8)), image=np.array([[-9.0, 3.6], [200, 300]]))
    with pytest.warns(UserWarning, match="50 % .* clipped"):
        assert tv.save(result, tmp_path / name, dtype=dtype).clipped == 0.5
    np.testing.assert_array_equal(tv.load(tmp_path / name).data, [[0, 4], [200, 255]])


def test_unit_floats_are_scaled_for_png_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="multiplied by 255"):
        tv.save(unchanged(np.full((4, 4), 0.2)), tmp_path / "a.png")
    assert imagecodecs.imread(tmp_path / "a.png")[0, 0] == 51


@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"ome": True}, {"imagej": True}, {"compression": "zlib"}, "a.png", "a.jpg"]
)
def test_truncated_files_are_refused(tmp_path, options, share):
    path = tmp_path / (options if isinstance(options, str) else "a.tif")
    if isinstance(options, str):
        Image.fromarray(counts(200, 200, dtype=np.uint8)).save(path)
    else:
        tifffile.imwrite(path, counts(6, 100, 100), **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        tv.load(path)


def test_absurd_headers_are_refused_at_once(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(10**6,) * 2, chunks=(10**6,) * 2, dtype="u2")
    zarr.create_array(tmp_path / "b.zarr", shape=(10**6,) * 3, chunks=(100,) * 3, dtype="u2")
    for name in ("a.zarr", "b.zarr"):
        with pytest.raises(ValueError, match="the limit is"):
            tv.denoise(tv.load(tmp_path / name))


@both_formats
def test_nothing_existing_is_harmed(tmp_path, ending):
    first, second = tmp_path / f"a{ending}", tmp_path / f"b{ending}"
    for path in (first, second):
        tv.save(unchanged(counts(30, 30)), path)
    for source in (tv.load(first), tv.load(first).data):
        with pytest.raises(ValueError, match="overwrite the input"):
            tv.save(unchanged(source), first, overwrite=True)
    smooth = tv.denoise(tv.load(first), weight=1e4, tile=10)
    with pytest.raises(ValueError, match="already exists"):
        tv.save(smooth, second)
    with pytest.raises(KeyboardInterrupt):
        tv.save(smooth, second, overwrite=True, progress=interrupt_at(0.5))
    np.testing.assert_array_equal(tv.load(second).data, counts(30, 30))
    tv.save(smooth, second, overwrite=True)
    np.testing.assert_array_equal(tv.load(second).data, smooth.image)
    assert sorted(tmp_path.iterdir()) == [first, second]


def test_a_folder_of_other_things_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").touch()
    with pytest.raises(ValueError, match="not replaced"):
        tv.save(unchanged(counts(4, 4)), tmp_path / "a.zarr", overwrite=True)


def test_a_full_disk_leaves_nothing_behind(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tiff_writer.RawWriter, "__call__", full)
    with pytest.raises(ValueError, match="No space left"):
        tv.save(unchanged(counts(9, 9)), tmp_path / "a.tif")
    usage = shutil.disk_usage(tmp_path)._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ValueError, match="MB free"):
        tv.save(unchanged(counts(9, 9)), tmp_path / "a.zarr")
    assert not list(tmp_path.iterdir())


def interrupt_at(share):
    def progress(fraction):
        if fraction > share:
            raise KeyboardInterrupt

    return progress


def test_zarr_resumes_and_refuses_to_mix(tmp_path):
    source, output = tmp_path / "in.tif", tmp_path / "out.ome.zarr"
    tifffile.imwrite(source, counts(10, 40, 40))

    def result(weight=500):
        return tv.denoise(tv.load(source), weight=weight, tile=20)

    with pytest.raises(KeyboardInterrupt):
        tv.save(result(), output, progress=interrupt_at(0.6))
    assert not output.exists()
    with pytest.raises(ValueError):
        tv.load(tmp_path / "out.ome.zarr.partial")
    chunks = tmp_path / "out.ome.zarr.partial" / "0" / "c"
    done = {path.relative_to(chunks): path.stat().st_mtime_ns for path in chunks.rglob("*") if path.is_file()}
    with pytest.raises(ValueError, match="other settings"):
        tv.save(result(weight=600), output)
    tv.save(result(), output)
    assert len(done) >= 20 and all(
        (output / "0" / "c" / name).stat().st_mtime_ns == when for name, when in done.items()
    )
    np.testing.assert_array_equal(tv.load(output).data, result().image)

    with pytest.raises(KeyboardInterrupt):
        tv.save(result(), tmp_path / "b.zarr", progress=interrupt_at(0.6))
    tifffile.imwrite(source, counts(10, 40, 40)[::-1])
    with pytest.raises(ValueError, match="another input"):
        tv.save(result(), tmp_path / "b.zarr")


def test_public_sample_files(data, tmp_path):
    expected = {
        "4D-series.ome.tif": "TZYX", "5d_dataset_v4.ome.zarr": "TCZYX", "5d_dataset_v5.ome.zarr": "TCZYX",
        "bigendian16.tif": "YX", "cmyk.jpg": "YXS", "grey_alpha.png": "YXS", "imagej_hyperstack_2ch.tif": "TCYX",
        "multi-channel-z-series.ome.tif": "CZYX", "palette.png": "YXS", "rgb_lzw.tif": "YXS", "rgba.png": "YXS",
        "../microscopy/confocal_grid.tif": "ZYX", "../microscopy/hela-cells.tif": "YXC",
    }  # fmt: skip
    for name, axes in expected.items():
        image = tv.load(data / "formats" / name)
        back = tv.load(tv.save(unchanged(image), tmp_path / "a.ome.tif", overwrite=True).path)
        assert (back.axes, back.spacing, back.channel_names) == (axes, image.spacing, image.channel_names)
        np.testing.assert_array_equal(back.data, image.data)
    grid = tv.load(data / "microscopy" / "confocal_grid.tif")
    assert int(grid.data.max()) == 8 and grid.spacing == pytest.approx({"Z": 0.125, "Y": 0.022, "X": 0.022}, abs=1e-3)
    converted, reference = (tv.load(data / "formats" / name).data for name in ("cmyk.jpg", "cmyk_reference_rgb.jpg"))
    assert np.abs(converted - reference.astype(float)).mean() < 10
