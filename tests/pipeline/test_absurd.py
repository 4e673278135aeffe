"""Absurd but possible input works, or gets a message at once."""

import json

import numpy as np
import pytest

import napari_tvdeblur as tv

PHOTONS = np.random.default_rng(0).poisson(50, (24, 24)).astype(np.uint16)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"gamma": 1e6}, "gamma must be at most 10"),
        ({"gamma": 1e-6}, "gamma must be at least 0.1"),
        ({"gain": 1e-60, "noise": "poisson"}, "gain must suit the image"),
        ({"gain": 1e-10, "noise": "poisson"}, "gain must suit the image"),
        ({"gain": 1e60, "noise": "poisson"}, "gain must suit the image"),
        ({"weight": 10**400}, "weight must be a finite number"),
        ({"sigma": -(10**5000)}, "sigma must be a finite number"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_absurd_number_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        tv.denoise(PHOTONS, **options)


@pytest.mark.parametrize("model", [tv.psf.confocal, tv.psf.spinning_disk])
def test_an_absurd_pinhole_is_refused(model):
    optics = {"na": 1.4, "wavelength": 0.52, "excitation": 0.488, "immersion_index": 1.515}
    with pytest.raises(ValueError, match="pinhole must be at most"):
        model(**optics, spacing={"Z": 0.1, "Y": 0.04, "X": 0.04}, pinhole=1e6)


def test_a_repeated_key_is_found_among_very_many(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({f"k{k}": k for k in range(200_000)})[:-1] + ', "k7": 0}')
    with pytest.raises(ValueError, match="'k7' is given twice"):
        tv.run(tmp_path / "a.json", PHOTONS)


def test_a_picture_one_pixel_wide_is_saved_and_reported(tmp_path):
    result = tv.denoise(pixels := np.random.default_rng(0).integers(0, 255, (300, 1), np.uint8), weight=0)
    np.testing.assert_array_equal(tv.load(tv.save(result, tmp_path / "a.png").path).data, pixels)
    tv.report(result).save(tmp_path / "a.html")
    assert "data:image/png" in (tmp_path / "a.html").read_text("utf-8")
