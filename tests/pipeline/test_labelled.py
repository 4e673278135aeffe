"""An xarray or a bioio image brings its axes, steps and channel names."""

import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_tvdeblur as tv
from tests.files.makers import counts

xr = pytest.importorskip("xarray")

VOLUME = counts(5, 12, 14).astype(np.float32)
VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}


def along(name, count, step, **attributes):
    return xr.Variable(name, step * np.arange(count), attributes)


def placed(image, **options):
    return tv.denoise(image, weight=0, **options).source


def test_axes_in_any_order_give_the_pixels_of_their_names():
    coords = {
        "Z": along("Z", 5, 300, units="nm"),
        "Y": along("Y", 12, 0.1, units="µm"),
        "X": along("X", 14, 0.1, unit="um"),
    }
    image = xr.DataArray(VOLUME, coords, tuple("ZYX")).transpose("Y", "X", "Z")
    result = tv.denoise(image, weight=9000)
    assert (result.axes, result.spacing, result.source.units["Z"]) == ("YXZ", VOXEL, "micrometer")
    expected = tv.denoise(VOLUME, weight=9000, axes="ZYX", spacing=VOXEL).image
    np.testing.assert_array_equal(result.image, expected.transpose(1, 2, 0))


@pytest.mark.parametrize(
    "dims, shape, axes",
    [
        ("t pln row col ch", (2, 2, 6, 7, 3), "TZYXC"),
        ("T C Z Y X S", (1, 2, 1, 6, 7, 3), "TCZYXS"),
        ("rgb y x", (3, 6, 7), "SYX"),
        ("position time a b", (2, 2, 6, 7), "QTYX"),
        ("dim_0 dim_1 dim_2", (6, 7, 3), "YXS"),
    ],
)
def test_the_names_of_other_programs(dims, shape, axes):
    assert placed(xr.DataArray(counts(*shape), dims=dims.split())).axes == axes


def test_names_times_and_steps_without_a_unit():
    times = np.datetime64("2024-01-01") + np.arange(3) * np.timedelta64(1500, "ms")
    coords = {
        "time": times,
        "channel": ["DAPI", "α"],
        "z": [2, 1.5, 1],
        "y": 0.25 * np.arange(6),
        "x": 0.25 * np.arange(7),
    }
    image = placed(xr.DataArray(da.ones((3, 2, 3, 6, 7)), coords, list(coords)))
    assert (image.channel_names, image.units) == (("DAPI", "α"), {"T": "second"})
    assert image.spacing == {"T": 1.5, "Z": 0.5, "Y": 0.25, "X": 0.25} and isinstance(image.data, da.Array)


def test_uneven_coordinates_and_mere_indices_give_no_step():
    image = placed(xr.DataArray(VOLUME, {"z": [0, 1, 2, 4, 9], "y": range(12), "x": range(14)}, tuple("zyx")))
    assert image.spacing == {} and [note.code for note in image.notes] == ["uneven-steps"]


def test_what_is_given_outranks_the_labels():
    image = placed(
        xr.DataArray(VOLUME, {"z": along("z", 5, 1, units="um")}, tuple("zyx")), axes="TYX", spacing={"X": 2}
    )
    assert (image.axes, image.spacing) == ("TYX", {"X": 2})


def test_a_psf_and_a_mask_follow_their_labels_too():
    psf, valid = tv.psf.gaussian((0.5, 0.7, 1)), VOLUME > 9000
    turned_psf, turned_mask = (xr.DataArray(each, dims=tuple("zyx")).transpose("x", "z", "y") for each in (psf, valid))
    plain, turned = (
        tv.deblur(VOLUME, own, mask=mask, weight=99, max_iter=3, tol=0).image
        for own, mask in ((psf, valid), (turned_psf, turned_mask))
    )
    np.testing.assert_allclose(turned, plain, rtol=1e-4, atol=0.1)


def test_what_holds_no_image_is_refused():
    for image, cause in [
        (xr.Dataset({"a": (("y", "x"), VOLUME[0])}), "Choose one"),
        (xr.DataArray(VOLUME[0], dims=("t", "c")), "hold no plane"),
    ]:
        with pytest.raises(ValueError, match=cause):
            placed(image)


def test_a_bioio_image_and_its_xarray(tmp_path):
    bioio, reader = pytest.importorskip("bioio"), pytest.importorskip("bioio_ome_tiff").Reader
    told = {f"PhysicalSize{axis}": step for axis, step in VOXEL.items()} | {"Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", pixels := counts(2, 5, 12, 14), metadata={"axes": "CZYX"} | told)
    opened = bioio.BioImage(path, reader=reader)
    for image in (opened.xarray_data, opened):
        result = tv.denoise(image, weight=0)
        assert (result.axes, result.spacing, result.source.channel_names) == ("TCZYX", VOXEL, ("a", "b"))
        assert result.source.units == dict.fromkeys(VOXEL, "micrometer")
        np.testing.assert_array_equal(result.image[0], pixels)
    with pytest.raises(ValueError, match="overwrite the input"):
        tv.save(result, path, overwrite=True)
