"""Parts of a loaded image, and the colours of its channels."""

import numpy as np
import pytest

import napari_tvdeblur as tv
from napari_tvdeblur._files.colours import shown_colours
from napari_tvdeblur._napari_io.reader import read
from tests.files.makers import GFP, counts, write_scenes

PIXELS = counts(1, 2, 6, 20, 24)


@pytest.fixture
def image(tmp_path):
    return tv.load(write_scenes(tmp_path / "a.czi", PIXELS))


def test_a_crop_keeps_what_is_known_and_its_place(image):
    part = image[..., 1::2, -10:, 4:12]
    np.testing.assert_array_equal(part.data, PIXELS[0, :, 1::2, -10:, 4:12])
    assert (part.axes, part.optics, part.channel_names) == (image.axes, image.optics, image.channel_names)
    assert part.spacing == pytest.approx({"Z": 0.6, "Y": 0.1, "X": 0.1})
    assert part.translation == pytest.approx({"Z": 0.3, "Y": 1.0, "X": 0.4})
    result = tv.restore(part, weight=1.0, texture=False, max_iter=2)
    assert result.psf[0].ndim == 3 and result.source.path == image.path


def test_a_number_picks_one_channel_or_plane(image):
    part = image[0, 3]
    assert (part.axes, part.optics, part.channel_names, [*part.spacing]) == ("YX", (GFP,), ("GFP",), ["Y", "X"])
    assert image[1:].channel_names == ("Light",)


@pytest.mark.parametrize("key", [np.s_[..., 3], np.s_[:, ::-1], np.s_[..., 30:], np.s_[[0, 1]], (0,) * 5, None])
def test_what_is_no_crop_is_refused(image, key):
    with pytest.raises(ValueError, match=r"YX|along"):
        image[key]


@pytest.mark.parametrize(
    "emissions, stated, expected",
    [
        ((0.67, 0.46, 0.61, 0.52), (), ("FF00FF", "0000FF", "FF0000", "00FF00")),
        ((0.535, 0.52), (), ("FFFF00", "00FF00")),
        ((0.52, 0.61), ("123456", ""), ("123456", "FF0000")),
        ((None, 0.68), (), ("00FF00", "FF00FF")),
        ((0.52,), (), ("FFFFFF",)),
    ],
)
def test_channels_get_the_colour_of_their_emission(emissions, stated, expected):
    optics = tuple({"wavelength": each} if each else {} for each in emissions)
    assert (
        shown_colours(tv.Dataset(np.ones((len(optics), 2, 2)), "CYX", optics=optics, channel_colours=stated))
        == expected
    )


def test_toxo_opens_green_and_red(data):
    assert [each[1]["colormap"] for each in read(str(data / "vendor" / "toxo.dv"))] == ["green", "red"]
