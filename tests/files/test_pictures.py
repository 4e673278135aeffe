"""Every format that Pillow is given is read exactly, or refused by name. So is FITS."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_tvdeblur as tv
from napari_tvdeblur._files.heif import check_items_are_whole
from napari_tvdeblur._files.picture_formats import CHECKED_FORMATS
from tests.files.makers import counts, write_fits
from tests.files.test_files import unchanged

PHOTO = counts(16, 16, 3, dtype=np.uint8)
GREY = PHOTO[..., 0]
BITS = GREY > 127
FEW_COLOURS = Image.fromarray(PHOTO).quantize(16)
SMOOTH = np.dstack([np.add.outer(np.arange(16), k * np.arange(16)) for k in (1, 2, 3)]).astype(np.uint8) + 60


def saved(kind, pixels=PHOTO, **options):
    (pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)).save(out := io.BytesIO(), kind, **options)
    return out.getvalue()


def photoshop(bits=8, mode=3):
    header = struct.pack(">4sH6xHIIHH", b"8BPS", 1, 3, 16, 16, bits, mode)
    return header + bytes(14) + np.moveaxis(PHOTO, 2, 0).astype(f">u{bits // 8}").tobytes()


def flic():
    frame = struct.pack("<IHH8xIH", 22 + GREY.size, 0xF1FA, 1, 6 + GREY.size, 16) + GREY.tobytes()
    return struct.pack("<IHHHHHH", 128 + len(frame), 0xAF12, 1, 16, 16, 8, 3).ljust(128, b"\0") + frame


def cursor():
    bitmap = bytearray(saved("DIB") + bytes(64))
    bitmap[8] *= 2  # its height counts the mask too
    return struct.pack("<3H4B2H2I", 0, 2, 1, 16, 16, 0, 0, 0, 0, len(bitmap), 22) + bitmap


def pixmap():
    rows = "".join(f'"{"".join(np.where(row, "a", "b"))}",\n' for row in BITS)
    return f'/* XPM */\nstatic char *a[] = {{\n"16 16 2 1",\n"a c #FF8001",\n"b c #000000",\n{rows}}};'.encode()


def pixar():
    header = bytearray(b"\x80\xe8".ljust(1024, b"\0"))
    struct.pack_into("<2H4x2H", header, 416, 16, 16, 14, 2)
    return header + PHOTO.tobytes()


def icns():
    png = saved("PNG", np.tile(PHOTO, (8, 8, 1)))
    return struct.pack(">4sI4sI", b"icns", 16 + len(png), b"ic07", 8 + len(png)) + png


# By format: an ending, the file, its pixels, and the error that its compression may make.
SAMPLES = {
    **{kind: (kind, saved(kind), PHOTO, 0) for kind in ("PNG", "BMP", "DIB", "PPM", "QOI", "TGA", "PCX", "SGI", "IM")},
    **{kind: (kind, saved(kind, BITS), BITS, 0) for kind in ("MSP", "XBM")},
    **{kind: (kind, saved(kind, FEW_COLOURS), np.array(FEW_COLOURS.convert("RGB")), 0) for kind in ("GIF", "BLP")},
    "DDS": ("dds", saved("DDS"), PHOTO, 0),
    "JPEG": ("jfif", saved("JPEG", SMOOTH, quality=100, subsampling=0), SMOOTH, 3),
    "AVIF": ("avif", saved("AVIF", SMOOTH, quality=100, subsampling="4:4:4"), SMOOTH, 3),
    "WEBP": ("webp", saved("WEBP", lossless=True), PHOTO, 0),
    "JPEG2000": ("jp2", saved("JPEG2000"), PHOTO, 0),
    "ICO": ("ico", saved("ICO", sizes=[(16, 16)]), PHOTO, 0),
    "ICNS": ("icns", icns(), np.tile(PHOTO, (8, 8, 1)), 0),
    "CUR": ("cur", cursor(), PHOTO, 0),
    "DCX": ("dcx", struct.pack("<3I", 987654321, 12, 0) + saved("PCX"), PHOTO, 0),
    "PSD": ("psd", photoshop(), PHOTO, 0),
    "SUN": ("ras", struct.pack(">8I", 0x59A66A95, 16, 16, 24, PHOTO.size, 3, 0, 0) + PHOTO.tobytes(), PHOTO, 0),
    "PIXAR": ("pxr", pixar(), PHOTO, 0),
    "XPM": ("xpm", pixmap(), BITS[..., None] * [255, 128, 1], 0),
    "GBR": ("gbr", struct.pack(">5I4sIx", 29, 2, 16, 16, 1, b"GIMP", 10) + GREY.tobytes(), GREY, 0),
    "FLI": ("flc", flic(), np.dstack([GREY] * 3), 0),
    "FTEX": ("ftu", struct.pack("<4s8i", b"FTEX", 1, 16, 16, 1, 1, 1, 32, PHOTO.size) + PHOTO.tobytes(), PHOTO, 0),
}


def loaded(tmp_path, ending, encoded):
    (path := tmp_path / f"a.{ending}").write_bytes(encoded)
    return tv.load(path)


@pytest.mark.parametrize("kind", CHECKED_FORMATS)
def test_each_format_is_read_exactly_and_refused_when_cut(tmp_path, kind):
    ending, encoded, pixels, error = SAMPLES[kind]
    assert Image.open(io.BytesIO(encoded)).format == kind
    np.testing.assert_allclose(loaded(tmp_path, ending, encoded).data.astype(int), pixels.astype(int), atol=error)
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(ValueError, match=f"Cannot read .*a.{ending}"):
            loaded(tmp_path, ending, encoded[: int(share * len(encoded))])


def netpbm(pixels, white, text=False):
    kind = (2 if text else 5) + (pixels.ndim == 3)
    body = " ".join(map(str, pixels.flat)).encode() if text else pixels.astype(">u2" if white > 255 else "u1").tobytes()
    return f"P{kind}\n# a comment\n16 16 {white}\n".encode() + body


ENCODERS = {
    "avif": lambda pixels, bits: imagecodecs.avif_encode(pixels, level=100, bitspersample=bits, speed=10),
    "jp2": lambda pixels, bits: imagecodecs.jpeg2k_encode(pixels, level=0, bitspersample=bits),
    "ppm": lambda pixels, bits: netpbm(pixels, 2**bits - 1),
    "pnm": lambda pixels, bits: netpbm(pixels, 2**bits - 1, text=True),
}


@pytest.mark.parametrize("ending", ENCODERS)
@pytest.mark.parametrize("bits, shape", [(10, (16, 16, 3)), (12, (16, 16))])
def test_other_depths_keep_their_values_and_their_brightness(tmp_path, ending, bits, shape):
    pixels = counts(*shape) >> (16 - bits)
    image = loaded(tmp_path, ending, ENCODERS[ending](pixels, bits))
    np.testing.assert_array_equal(image.data, pixels)
    with pytest.warns(UserWarning, match="multiplied"):
        back = tv.load(tv.save(unchanged(image), tmp_path / "b.png").path)
    np.testing.assert_allclose(back.data / 65535, pixels / (2**bits - 1), atol=1e-5)
    assert back.record["scale"] == 65535 / (2**bits - 1)


def test_sixteen_bits_signs_and_floats_are_kept(tmp_path):
    deep, floats = counts(16, 16, 3), GREY.astype(np.float32) / 7
    signed = deep[..., 0].view(np.int16).copy()
    tifffile.imwrite(tiff := io.BytesIO(), deep, photometric="rgb")
    for ending, encoded, pixels in [
        ("jp2", imagecodecs.jpeg2k_encode(deep, level=0), deep),
        ("jp2", imagecodecs.jpeg2k_encode(signed, level=0), signed),
        ("ppm", netpbm(deep, 65535), deep),
        ("pgm", netpbm(GREY // 3, 100), GREY // 3),
        ("pfm", saved("PPM", floats), floats),
        ("png", tiff.getvalue(), deep),
    ]:
        np.testing.assert_array_equal(loaded(tmp_path, ending, encoded).data, pixels)


def deep_dds():
    struct.pack_into("<4I", encoded := bytearray(saved("DDS")), 88, 32, 0x3FF, 0x3FF << 10, 0x3FF << 20)
    return encoded


@pytest.mark.parametrize(
    "ending, encoded, name",
    [
        ("sgi", saved("SGI", bpc=2), "SGI picture with 16 bits"),
        ("psd", photoshop(bits=16), "Photoshop"),
        ("psd", photoshop(mode=7), "Photoshop"),
        ("dds", deep_dds(), "DDS texture"),
        ("png", saved("SPIDER", GREY), "no picture of a known format"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_pillow_would_change_is_refused_by_name(tmp_path, ending, encoded, name):
    with pytest.raises(ValueError, match=name):
        loaded(tmp_path, ending, encoded)


def test_a_cut_item_is_found_even_where_the_last_box_states_no_length():
    encoded = bytearray(SAMPLES["AVIF"][1])
    struct.pack_into(">I", encoded, encoded.index(b"mdat") - 4, 0)
    check_items_are_whole(bytes(encoded))
    with pytest.raises(ValueError, match="beyond the end"):
        check_items_are_whole(bytes(encoded[:-1]))


def test_a_real_heic_that_was_cut_in_half_is_refused(data, tmp_path):
    pytest.importorskip("pi_heif")
    encoded = (data / "formats" / "IMG_5195.HEIC").read_bytes()
    with pytest.raises(ValueError, match="truncated"):
        loaded(tmp_path, "heic", encoded[: len(encoded) // 2])


CUBE = counts(2, 3, 5, 7)
SIGNED = (CUBE.astype(int) - 32768).astype(np.int16)


@pytest.mark.parametrize(
    "stored, cards, values",
    [
        (SIGNED, {"BZERO": "32768.0", "BSCALE": 1}, CUBE),
        (SIGNED[0], {}, SIGNED[0]),
        (GREY, {"BZERO": -128}, (GREY.astype(int) - 128).astype(np.int8)),
        (SIGNED[0, 0], {"BZERO": 5, "BSCALE": "2.5D-1"}, 5 + SIGNED[0, 0].astype(np.float32) / 4),
        (GREY, {"BLANK": GREY[0, 0]}, np.where(GREY[0, 0] == GREY, np.nan, GREY.astype(np.float32))),
        (CUBE[0] / 7, {}, CUBE[0] / 7),
    ],
)
def test_fits_gives_physical_values_with_the_first_row_at_the_bottom(tmp_path, stored, cards, values):
    image = tv.load(write_fits(tmp_path / "a.fits", (stored, cards)))
    np.testing.assert_array_equal(image.data.compute(), values[..., ::-1, :], strict=True)
    assert image.axes == "YX".rjust(values.ndim, "Q")


def test_the_extensions_of_a_fits_file_are_series_and_packed_ones_are_refused(tmp_path):
    named, packed = {"EXTNAME": "'SCI / 1'", "ROWORDER": "'TOP-DOWN'"}, {"EXTNAME": "'ERR'", "ZIMAGE": "T"}
    path = write_fits(tmp_path / "a.fits", (None, {}), (SIGNED[0], named), (GREY, packed))
    np.testing.assert_array_equal((image := tv.load(path)).data, SIGNED[0])
    assert image.series == ("SCI / 1", "ERR")
    with pytest.raises(ValueError, match="funpack"):
        tv.load(path, "ERR")


def test_a_real_fits(data):
    pixels = tv.load(data / "formats" / "m13.fits").data.compute()
    assert (pixels.dtype, pixels.shape, np.median(pixels)) == (np.uint16, (1040, 1392), 512)
