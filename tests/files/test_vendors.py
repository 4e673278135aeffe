"""The microscope makers' formats: generated files, and real ones against their makers' readers."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._files.images import is_image
from napari_tvdeblur._files.vendors.czi_blocks import CziPlanes
from tests.files.makers import CZI_XML, GFP, counts, write_czi, write_dv, write_lif, write_lsm, write_scenes

VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}
SCENES = counts(2, 2, 3, 20, 30)


@pytest.fixture(scope="module")
def czi(tmp_path_factory):
    return write_scenes(tmp_path_factory.mktemp("czi") / "é a.CZI", SCENES)


@pytest.mark.parametrize("compression", [0, 4, 5, 6])
def test_czi_scenes_with_their_optics(tmp_path, compression):
    path = write_scenes(tmp_path / "a.czi", SCENES, compression)
    first, second = tv.load(path), tv.load(path, "right")
    np.testing.assert_array_equal([first.data, second.data], SCENES)
    assert (first.axes, first.series, first.spacing) == ("CZYX", ("left/é", "right"), VOXEL)
    assert first.optics == (GFP, {"kind": "transmitted", "na": 1.2, "immersion_index": 1.333})
    assert (first.channel_names, first.channel_colours) == (("GFP", "Light"), ("00FF33", ""))
    assert "first of 2" in first.notes[0] and not second.notes


@pytest.mark.parametrize("series", [2, -1, "middle", None])
def test_an_unknown_series_is_answered_with_the_known_ones(czi, series):
    with pytest.raises(ValueError, match=r"has no series .* 1: right") as caught:
        tv.load(czi, series)
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("compression", [0, 4, 5])
def test_czi_colour_mosaic_without_its_pyramid(tmp_path, compression):
    whole = counts(30, 50, 3, dtype=np.uint8)
    tiles = [
        ({"M": 1, "Y": -7, "X": 120}, whole[:, 20:].copy()),
        ({"M": 0, "Y": -7, "X": 100}, np.pad(whole[:20, :20], ((0, 0), (0, 5), (0, 0)))),
        ({"M": 2, "Y": -7, "X": 100, "shrunk": 2}, whole[::2, ::2].copy()),
    ]
    image = tv.load(write_czi(tmp_path / "a.czi", tiles, compression))
    whole[20:, :20] = 0
    np.testing.assert_array_equal(image.data, whole)
    assert (
        image.axes == "YXS" and image.translation == pytest.approx({"Y": -0.7, "X": 10}) and "mosaic" in image.notes[0]
    )


@given(st.tuples(*(st.integers(0, n - 1) | st.slices(n) for n in SCENES.shape[1:])))
def test_any_slice_is_that_of_the_whole(czi, key):
    np.testing.assert_array_equal(tv.load(czi).data[key], SCENES[0][key])


def test_one_plane_is_restored_without_reading_the_rest(tmp_path, monkeypatch):
    path = write_czi(tmp_path / "a.czi", (({"T": t}, SCENES[0, 0, 0]) for t in range(200)))
    seen, window = set(), CziPlanes.window
    monkeypatch.setattr(CziPlanes, "window", lambda self, at, *spans: seen.add(at["T"]) or window(self, at, *spans))
    image = tv.load(path)
    assert not seen
    result = tv.denoise(image, weight=100)
    sampled = set(seen)
    result.image[77].compute()
    assert len(sampled) <= 16 and seen - sampled == {77}


@pytest.mark.parametrize("axes", ["MCZYX", "MZCYX"])
def test_lif_tiles_and_detectors(tmp_path, axes):
    image = tv.load(write_lif(tmp_path / "a.lif", SCENES.transpose(list(map("MCZYX".index, axes))), axes), 1)
    np.testing.assert_array_equal(image.data, SCENES[1])
    assert (image.series, image.channel_names) == (("cells Tile 0", "cells Tile 1"), ("TRITC", "PMT Trans"))
    assert image.spacing == pytest.approx(VOXEL) and image.optics[1]["kind"] == "transmitted"
    assert image.optics[0] == GFP | {
        "na": 1.4,
        "immersion_index": 1.518,
        "wavelength": 0.58,
        "excitation": 0.552,
        "pinhole": 1,
    }


def test_lif_colour_from_lightning(tmp_path):
    image = tv.load(write_lif(tmp_path / "a.lif", pixels := counts(9, 11, 3, dtype=np.uint8), "YXS", "cells_Lng"))
    np.testing.assert_array_equal(image.data, pixels)
    assert image.axes == "YXS" and image.deconvolved


@pytest.mark.parametrize("order, title", [("<", b""), (">", b"DECON3D: 4")])
def test_deltavision(tmp_path, order, title):
    image = tv.load(write_dv(tmp_path / "a.dv", SCENES.swapaxes(1, 2), order, title))
    np.testing.assert_array_equal(image.data, SCENES)
    assert (image.axes, image.spacing, image.deconvolved) == ("TCZYX", VOXEL, bool(title))
    assert image.optics[0] == {"kind": "widefield", "na": 1.35, "immersion_index": 1.518, "wavelength": 0.525}
    assert image.optics[1]["kind"] == "transmitted"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9])
@pytest.mark.parametrize("name", ["a.czi", "a.lif", "a.dv", "example-zstack.nd2", "test.lsm"])
def test_truncated_files_are_refused(request, tmp_path, name, share):
    makers = {"a.czi": write_scenes, "a.lif": lambda *given: write_lif(*given, "MCZYX"), "a.dv": write_dv}
    whole = (
        makers[name](tmp_path / name, SCENES) if name in makers else request.getfixturevalue("data") / "vendor" / name
    )
    (tmp_path / name).write_bytes(whole.read_bytes()[: int(share * whole.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        tv.load(tmp_path / name)


def test_an_unknown_format_says_how_to_convert_it(tmp_path):
    (tmp_path / "a.vsi").touch()
    with pytest.raises(ValueError, match=r"Convert it to OME-TIFF .* bfconvert"):
        tv.load(tmp_path / "a.vsi")


def makers_pixels(path):
    import czifile
    import liffile
    import mrc
    import nd2

    if path.suffix == ".lif":
        return [liffile.imread(path, image=k) for k in range(3)]
    if "multiple" in path.name and "scenes" in dir(czifile.CziFile):  # its newer releases read one scene at a time
        with czifile.CziFile(path) as file:
            return [scene.asarray().squeeze() for scene in file.scenes.values()]
    pixels = {".czi": czifile, ".nd2": nd2, ".dv": mrc, ".lsm": tifffile}[path.suffix].imread(str(path)).squeeze()
    return list(pixels) if "multiple" in path.name else [pixels]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "name, pixel, last",
    [
        ("CD_s_1_t_3_c_2_z_5.czi", 0.0906, {"kind": "widefield", "na": 1.2, "wavelength": 0.517}),
        ("xyz__multiple_images.czi", 0.1956, {"kind": "confocal", "na": 1.4, "immersion_index": 1.518}),
        ("example-cerevisiae.nd2", 0.1083, {"kind": "spinning_disk", "wavelength": 0.512, "excitation": 0.488}),
        ("example-zstack.nd2", 0.3234, {"na": 0.75, "immersion_index": 1}),
        ("LeicaLASX_wavelength-sweep_example.lif", 0.1048, {"kind": "confocal", "na": 1.3, "wavelength": 0.74}),
        ("test.lsm", 0.6919, {"kind": "confocal", "na": 1.3, "excitation": 0.561}),
        ("toxo.dv", 0.1326, {"kind": "widefield", "na": 1.35, "wavelength": 0.632}),
    ],
)
def test_real_files_from_threads_and_after_pickling(data, name, pixel, last):
    path = data / "vendor" / name
    image = tv.load(path)
    assert image.spacing["X"] == pytest.approx(pixel, abs=1e-4) and image.optics[-1].items() >= last.items()
    for series, expected in zip(image.series, makers_pixels(path), strict=True):
        lazy = tv.load(path, series).data
        with ThreadPoolExecutor(4) as pool:
            copies = list(pool.map(np.asarray, [lazy] * 4))
        for each in (*copies, pickle.loads(pickle.dumps(lazy))):
            np.testing.assert_array_equal(each, expected)


@pytest.mark.parametrize(
    "history, deconvolved",
    [
        ("<AuditTrail>&lt;DeconvolutionApplication/&gt;</AuditTrail>", True),
        ("<Processing><Airyscan><DeconvolutionType>3D</DeconvolutionType></Airyscan></Processing>", True),
        ("<AuditTrail>&lt;CreateSubset/&gt;</AuditTrail>", False),
    ],
)
def test_czi_history(tmp_path, history, deconvolved):
    xml = CZI_XML.replace("</Information>", f"{history}</Information>")
    assert tv.load(write_czi(tmp_path / "a.czi", [({}, SCENES[0, 0, 0])], xml=xml)).deconvolved == deconvolved


def test_real_dic_history_and_plate(data):
    files = [path for path in (data / "vendor").iterdir() if is_image(path)]
    marked = {path.name for path in files if tv.load(path).deconvolved}
    assert marked == {"toxo.dv", "CD_s_1_t_3_c_2_z_5.czi", "xyz__multiple_images.czi"}
    assert tv.load(data / "vendor" / "example-cerevisiae.nd2").optics[0]["kind"] == "transmitted"
    plate = tv.load(data / "vendor" / "plate_ones.zarr")
    assert (plate.series, plate.axes, plate.spacing["X"]) == (("B/03/0",), "CZYX", 0.1625)


def test_lsm_positions_without_their_thumbnails(tmp_path):
    pixels = counts(2, 4, 3, 20, 30)
    image = tv.load(write_lsm(tmp_path / "a.lsm", pixels), "Position 1")
    np.testing.assert_array_equal(image.data, pixels[1])
    assert (image.axes, image.spacing, image.optics) == ("ZCYX", VOXEL, ({"kind": "confocal"},) * 3)


def test_nd2_frames_are_found_among_its_loops(tmp_path, monkeypatch):
    """Nothing free writes ND2, so a stand-in has the interface of the library's file."""
    pixels = counts(2, 3, 4, 2, 5, 6)
    points = SimpleNamespace(points=[SimpleNamespace(name=name) for name in ("A1", "A2", "A3")])

    class StandIn(nullcontext):
        sizes, dtype = dict(zip("TPZCYX", pixels.shape, strict=True)), pixels.dtype
        experiment, metadata, text_info = (SimpleNamespace(type="XYPosLoop", parameters=points),), None, {}

        def __enter__(self):
            return self

        def read_frame(self, index):
            return pixels.reshape(-1, 2, 5, 6)[index]

    monkeypatch.setattr("napari_tvdeblur._files.vendors.nd2.ND2File", StandIn)
    (tmp_path / "a.nd2").touch()
    image = tv.load(tmp_path / "a.nd2", "A2")
    np.testing.assert_array_equal(image.data, pixels[:, 1].swapaxes(1, 2))
    assert (image.axes, image.series_index, image.spacing) == ("TCZYX", 1, {})
