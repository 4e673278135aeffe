"""Scans, MRC, Imaris, Olympus, and what vendors' files really say."""

import io
import pickle
import struct
import sys
import tracemalloc
from types import SimpleNamespace

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._files.vendors import nd2
from napari_tvdeblur._pipeline.blurs.optics import resolved
from napari_tvdeblur._pipeline.run import outlook
from tests.files.makers import CZI_XML, counts, write_czi, write_dv, write_imaris, write_mrc, write_oif

PHOTO = counts(20, 30, 3, dtype=np.uint8)


def test_heic_without_its_decoder_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    monkeypatch.delitem(Image.OPEN, "HEIF", raising=False)
    (tmp_path / "a.heic").touch()
    with pytest.raises(ValueError, match="pip install pi-heif"):
        tv.load(tmp_path / "a.heic")


@pytest.mark.parametrize(
    "ending, advice", [("nef", "darktable"), ("mov", "ffmpeg"), ("pdf", "Export"), ("pcd", "Export")]
)
def test_a_refusal_suits_the_kind_of_file(tmp_path, ending, advice):
    (path := tmp_path / f"a.{ending}").touch()
    with pytest.raises(ValueError, match=advice) as caught:
        tv.load(path)
    assert "Bio-Formats" not in str(caught.value)


@pytest.mark.parametrize("resolution, unit", [(600, "inch"), (600 / 2.54, "centimeter")])
@pytest.mark.parametrize("ending", ["png", "jpg", "tif"])
def test_a_scan_keeps_its_resolution_and_is_no_micrograph(tmp_path, resolution, unit, ending):
    tifffile.imwrite(tmp_path / "a.tif", PHOTO, resolution=(resolution, resolution), resolutionunit=unit)
    scan = tv.load(tmp_path / "a.tif")
    assert not scan.spacing
    saved = tv.save(tv.denoise(scan, weight=0.0), tmp_path / f"b.{ending}", dtype="uint8").path
    with Image.open(saved) as picture:
        assert [*map(float, picture.info["dpi"]), *tv.load(saved).dpi] == pytest.approx([600] * 4, abs=0.1)


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_a_jpeg_is_scaled_by_the_bits_in_use(tmp_path, bits):
    ramp = np.tile(np.linspace(0, 2**bits - 1, 64).astype(np.uint16), (16, 1))
    with pytest.warns(UserWarning, match="multiplied"):
        saved = tv.save(tv.denoise(ramp, weight=0.0), tmp_path / "a.jpg")
    assert tv.load(saved.path).data[:, 32].mean() == pytest.approx(129.5, abs=2)


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "gbk", "ascii"])
def test_info_prints_in_any_encoding(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["info", str(write_czi(tmp_path / "Łódź 한.czi", [({}, counts(4, 5))]))]) == 0
    out.seek(0)
    assert "Y 0.1 um" in out.read().replace("µ", "u")


@pytest.mark.parametrize("stack, axes", [(False, "ZYX"), (True, "QYX")])
def test_mrc(tmp_path, stack, axes):
    with mrcfile.new(tmp_path / "a.mrc", pixels := counts(3, 5, 7)) as file:
        if stack:
            file.set_image_stack()
        file.voxel_size = (10, 20, 30)
    image = tv.load(tmp_path / "a.mrc")
    np.testing.assert_array_equal(image.data, pixels)
    assert (image.axes, image.spacing) == (axes, {"X": 0.001, "Y": 0.002} | ({} if stack else {"Z": 0.003}))


def mrc_with(path, pixels, **fields):
    with mrcfile.open(write_mrc(path, pixels), "r+") as file:
        for name, value in fields.items():
            file.header[name] = value
    return path


def test_mrc_in_colour_and_in_the_other_byte_order(tmp_path):
    image = tv.load(mrc_with(tmp_path / "a.mrc", PHOTO.view(np.int8).reshape(20, 90), mode=16, nx=30))
    np.testing.assert_array_equal(image.data, PHOTO)
    pixels = counts(3, 5, 7).astype(">u2")
    for stamp in ([0x11, 0x11, 0, 0], [0] * 4):
        np.testing.assert_array_equal(tv.load(mrc_with(tmp_path / "b.mrc", pixels, machst=stamp)).data, pixels)


@pytest.mark.parametrize(
    "fields, cause",
    [
        ({"mode": 3}, ": it holds complex integers"),
        ({"mode": 101}, ": it holds pixels of 4 bits"),
        ({"nz": 0}, "sizes 7, 5 and 0"),
        ({"nsymbt": 2**31 - 1}, "more pixels than the file holds"),
    ],
)
def test_an_mrc_is_refused_by_name_and_at_no_cost(tmp_path, fields, cause):
    path = mrc_with(tmp_path / "a.mrc", counts(3, 5, 7), **fields)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            tv.load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


def test_imaris_without_its_padding(tmp_path):
    pixels = counts(2, 3, 5, 7)
    image = tv.load(write_imaris(tmp_path / "a.ims", pixels, {"MicroscopeMode": "SpinningDiskConfocal"}))
    np.testing.assert_array_equal(image.data, pixels)
    assert image.spacing == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1}) and image.channel_names == ("é0", "é1")
    assert image.optics[1] == {"kind": "spinning_disk", "na": 1.4, "wavelength": 0.52}


def test_each_compressed_chunk_of_an_imaris_file_is_inflated_once(tmp_path, monkeypatch):
    path = write_imaris(tmp_path / "a.ims", pixels := counts(2, 7, 13, 21), chunks=(4, 8, 8), compression="gzip")
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *given: reads.append(given[1]) or read(*given))
    result = tv.deblur(path, np.ones((1, 1)), weight=0, tile=8)
    np.testing.assert_allclose(result.image, pixels, rtol=1e-3, atol=1)
    assert len(reads) == 2 * 2 * 2 * 3
    again = pickle.loads(pickle.dumps(result.source.data))
    np.testing.assert_array_equal(again[1, 2:6, 3:12, 9:], pixels[1, 2:6, 3:12, 9:])


def test_an_imaris_file_that_lacks_its_last_time_points_says_so(tmp_path):
    with h5py.File(path := write_imaris(tmp_path / "a.ims", counts(1, 2, 4, 5)), "r+") as file:
        file.create_group("DataSetInfo/TimeInfo").attrs["FileTimePoints"] = np.frombuffer(b"3", "S1")
    assert "lists 3 time points, but holds only 1" in tv.load(path).notes[0]


def test_olympus(tmp_path):
    image = tv.load(write_oif(tmp_path / "a.oif", pixels := counts(2, 3, 5, 7)))
    np.testing.assert_array_equal(image.data, pixels)
    assert (image.axes, image.spacing, image.channel_names) == ("CZYX", {"Z": 0.3}, ("EGFP", "TD1"))
    assert image.optics[0] == {"kind": "confocal", "na": 1.35, "immersion_index": 1.518, "wavelength": 0.51}
    assert image.optics[1]["kind"] == "transmitted"


@pytest.mark.parametrize(
    "lost, part", [("Z001", np.s_[:, 0]), ("Z002", np.s_[:, 1]), ("Z003", np.s_[:, 2]), ("C002", 1)]
)
def test_planes_that_an_oif_has_lost_are_zeros_with_a_note(tmp_path, lost, part):
    path = write_oif(tmp_path / "a.oif", pixels := counts(2, 3, 5, 7))
    for each in tmp_path.glob(f"*/*{lost}*"):
        each.unlink()
    pixels[part] = 0
    np.testing.assert_array_equal((image := tv.load(path)).data, pixels)
    assert [(note.code, note.facts["count"]) for note in image.notes] == [("absent-planes", len(pixels[part]))]


@pytest.mark.parametrize("code, order", [(1, "PTZC"), (3, "TCPZ"), (9, "TCZP"), (14, "ZCPT")])
def test_deltavision_stage_positions_are_series(tmp_path, code, order):
    pixels = counts(2, 3, 2, 4, 5, 6)
    stored = pixels.transpose(*map("PTCZ".index, order), 4, 5).reshape(3, 8, 2, 5, 6)
    header = bytearray(write_dv(path := tmp_path / "a.dv", stored).read_bytes())
    for kind, offset, value in (("h", 160, 100), ("h", 182, code), ("i", 880, 2)):
        struct.pack_into(f"<{kind}", header, offset, value)
    path.write_bytes(header)
    np.testing.assert_array_equal([tv.load(path, k).data for k in range(2)], pixels)


def test_raw_airyscan_detectors_are_added_up(tmp_path):
    xml = CZI_XML.replace("<Color>", "<ChannelType>AiryScanRawSr</ChannelType><Color>")
    xml = xml.replace("</Information>", "<Processing><DeconvolutionType/></Processing></Information>")
    pixels = counts(32, 4, 5)
    image = tv.load(write_czi(tmp_path / "a.czi", (({"H": k}, each) for k, each in enumerate(pixels)), xml=xml))
    np.testing.assert_array_equal(image.data, pixels.sum(axis=0))
    assert not image.deconvolved and [note.code for note in image.notes] == ["airyscan-summed"]


def test_a_czi_without_optics_is_no_photo(tmp_path):
    image = tv.load(write_czi(tmp_path / "a.czi", [({}, counts(130, 130))], xml="<ImageDocument/>"))
    assert outlook(image).code == "will-estimate"


@pytest.mark.parametrize(
    "flags, name, kind, origin",
    [
        (["fluorescence"], "GFP", "widefield", "assumed"),
        (["fluorescence", "camera"], "Confocal 488", "confocal", "assumed"),
        (["fluorescence"], "3D-SIM_561", "sim", "assumed"),
        (["fluorescence", "spinningDiskConfocal"], "GFP", "spinning_disk", "read"),
    ],
)
def test_a_guessed_kind_of_nd2_is_marked_as_assumed(flags, name, kind, origin):
    found = resolved(name, nd2._kind(flags, name, ""), {}, {}).values["kind"]
    assert (found.value, found.origin) == (kind, origin)


@pytest.mark.parametrize("measured, seconds", [(1400.0, 1.4), (0.0, 1.0)])
def test_nd2_has_the_measured_interval(measured, seconds):
    loop = SimpleNamespace(periodMs=1000.0, periodDiff=SimpleNamespace(avg=measured))
    assert nd2._calibration([], {"TimeLoop": loop}, "TYX").spacing == {"T": seconds}


@pytest.mark.parametrize(
    "name, axes, shape, spacing",
    [
        ("vendor/EMD-3197.map", "ZYX", (20, 20, 20), dict.fromkeys("ZYX", 0.00114)),
        ("vendor/SwimmingAlgae.ims", "TYX", (12, 51, 40), {"T": 1}),
        ("vendor/cell3_01.oif", "TYX", (10, 128, 128), {"T": 1.0436, "Y": 0.276, "X": 0.276}),
    ],
)
def test_real_files(data, name, axes, shape, spacing):
    image = tv.load(data / name)
    assert (image.axes, image.data.shape, image.spacing) == (axes, shape, pytest.approx(spacing, rel=1e-3))
    assert np.ptp(image.data[-1].compute()) > 0


def test_a_real_heic(data):
    pytest.importorskip("pi_heif")
    image = tv.load(data / "formats" / "IMG_5195.HEIC")
    assert image.axes == "YXS" and image.exif
