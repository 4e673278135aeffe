"""From a file's optics to each channel's PSF."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import napari_tvdeblur as tv
from benchmarks.common import isnr
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.stated import says_deconvolved, with_name
from napari_tvdeblur._pipeline.blurs.optics import channel_optics
from napari_tvdeblur._pipeline.run import outlook
from napari_tvdeblur.psf._geometry import cropped
from tests.files.makers import GFP, counts, write_ome

pytestmark = pytest.mark.filterwarnings("ignore:The image is undersampled")
VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}
ARGUMENTS = {key: value for key, value in GFP.items() if key != "kind"}
CONFOCAL = 'AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="{}" ExcitationWavelength="{}"'


def stack(*optics, spacing=VOXEL, units=True):
    units = dict.fromkeys(spacing if units else "", "micrometer")
    return Dataset(counts(len(optics), 3, 12, 12), "CZYX", spacing, units=units, optics=optics)


def quickly(image, psf="auto"):
    result = tv.restore(image, psf, weight=1, max_iter=1, noise="gaussian", prior="tv")
    return result.psf, " ".join(result.notes)


def test_a_file_needs_nothing_else_and_its_outputs_keep_the_optics(tmp_path):
    import ome_types

    rng, lights = np.random.default_rng(0), [(520, 488), (670, 640)]
    psfs = [
        tv.psf.confocal(na=1.4, wavelength=a / 1000, excitation=b / 1000, immersion_index=1.518, spacing=VOXEL)
        for a, b in lights
    ]
    truth = np.kron(rng.random((3, 8, 8)) > 0.8, np.ones((2, 4, 4))) * 2000.0
    pixels = [signal.convolve(truth, psf, "same") + rng.normal(200, 10, truth.shape) for psf in psfs]
    channels = [*(CONFOCAL.format(*light) for light in lights), 'Name="DIC 60x" EmissionWavelength="500"']
    source = tv.load(write_ome(tmp_path / "a.ome.tif", np.array([*pixels, pixels[0]], np.uint16), channels))
    result = tv.restore(source)
    for made, expected in zip(result.psf, [*psfs, np.ones((1, 1))], strict=True):
        np.testing.assert_allclose(made, expected)
    notes = " ".join(result.notes)
    assert "emission 0.67 µm" in notes and "Assumed: pinhole 1 AU" in notes and "DIC 60x is treated" in notes
    for name in ("b.ome.zarr", "b.ome.tif"):
        back = tv.load(tv.save(result, tmp_path / name).path)
        assert back.optics == source.optics and back.deconvolved
    assert all(isnr(truth + 200, pixels[k], np.asarray(back.data[k])) > 3 for k in (0, 1))
    ome = ome_types.from_tiff(tmp_path / "b.ome.tif")
    assert (ome.instruments[0].objectives[0].lens_na, ome.images[0].pixels.channels[1].emission_wavelength) == (
        1.4,
        670,
    )
    with pytest.warns(UserWarning, match="deconvolved already"):
        assert "deconvolved already" in quickly(back)[1]


@pytest.mark.parametrize(
    "text, model, changes",
    [
        ("confocal", tv.psf.confocal, {}),
        ("auto:pinhole=2", tv.psf.confocal, {"pinhole": 2}),
        ("Confocal: NA = 1.1", tv.psf.confocal, {"na": 1.1}),
        ("spinning-disk:pinhole_spacing=90", tv.psf.spinning_disk, {"pinhole_spacing": 90}),
        ("lightsheet:thickness=1", tv.psf.lightsheet, {"thickness": 1, "pinhole": None, "excitation": None}),
    ],
)
def test_any_value_is_overridden_alone(text, model, changes):
    (psf, spared), notes = quickly(stack(GFP, {"kind": "transmitted"}), text)
    arguments = {key: value for key, value in (ARGUMENTS | changes).items() if value is not None}
    np.testing.assert_allclose(psf, model(**arguments, spacing=VOXEL), atol=1e-7)
    assert spared.size == 1 and "Given: " in notes


@pytest.mark.filterwarnings("ignore:The file says")
def test_a_deconvolved_file_is_not_cleared_of_haze_again():
    image = replace(stack(GFP | {"kind": "widefield"}), deconvolved=True)
    ((core,), notes), ((whole,), _) = quickly(image), quickly(image, "widefield")
    assert core.shape == (3, 7, 7) and whole.shape[-1] > 99 and "central spot" in notes
    np.testing.assert_allclose(core / core.max(), cropped(whole, (1, 3, 3)) / whole.max())


def test_each_channel_may_have_its_own_word():
    psfs, _ = quickly(stack(GFP, GFP, GFP), ["none", "auto", "gaussian:1"])
    assert [psf.shape for psf in psfs] == [
        (1, 1),
        tv.psf.confocal(**ARGUMENTS, spacing=VOXEL).shape,
        tv.psf.gaussian(1).shape,
    ]


@pytest.mark.parametrize(
    "image, cause",
    [
        (stack({"kind": "confocal", "na": 1.2}), "emission"),
        (stack(GFP | {"na": 140}), "NA 140 is implausible"),
        (stack(GFP | {"wavelength": 520}), "520 µm is implausible"),
        (stack(GFP, spacing={"Z": 3, "Y": 1, "X": 1}, units=False), "pixel size"),
        (stack(GFP, spacing={"Y": 1e-7, "X": 1e-7}), "1e-07 µm is implausible"),
    ],
)
def test_what_is_missing_is_named_and_no_psf_is_invented(image, cause):
    psfs, notes = quickly(image)
    assert psfs == () and cause in notes and outlook(image).code == "will-estimate"
    with pytest.raises(ValueError, match=cause):
        quickly(image, "confocal")


@pytest.mark.parametrize("kind, words", [("transmitted", "transmitted light"), ("sim", "no model of structured")])
def test_light_without_a_model_is_only_denoised(kind, words):
    psfs, notes = quickly(stack(GFP | {"kind": kind}))
    assert psfs == () and words in notes


@pytest.mark.parametrize("text", ["confocal:aperture=1", "widefield:pinhole=1", "auto:na=high", "auto:na=0"])
def test_a_wrong_key_or_value_is_an_error(text):
    with pytest.raises(ValueError, match="positive"):
        quickly(stack(GFP), text)


def test_rows_say_where_each_value_comes_from():
    read = {"kind": "confocal", "na": 1.4, "immersion_index": 1.0, "wavelength": 0.52, "excitation": 0.64}
    (row,) = channel_optics(stack(read), [{"pinhole": 2.0}])
    origins = {key: each.origin for key, each in row.values.items()}
    assert origins == dict.fromkeys(read, "read") | {
        "immersion_index": "assumed",
        "excitation": "assumed",
        "pinhole": "typed",
    }
    assert row.arguments["immersion_index"] == 1.518 and len(row.doubts) == 2 and row.usable
    assert "far from the emission" in channel_optics(stack(GFP | {"excitation": 0.405}))[0].doubts[0]


@pytest.mark.parametrize(
    "step, ndim, words", [({"Z": 0.5}, 3, "undersampled"), ({"Z": 6}, 2, "too far"), ({}, 2, "z step")]
)
def test_planes_are_restored_together_only_if_they_share_light(step, ndim, words):
    image = stack(GFP, spacing=step | {"Y": 0.1, "X": 0.1})
    (psf,), notes = quickly(image)
    assert psf.ndim == ndim and words in notes and ("PSF is 2-D" in notes) == (ndim == 2)
    assert ("in 3-D" in outlook(image)) == (ndim == 3)


def test_steps_without_a_unit_are_only_ratios():
    image = stack({}, spacing={"Z": 3, "Y": 1, "X": 1}, units=False)
    measured = Dataset(tv.psf.gaussian((1, 2, 2)), "ZYX", VOXEL, units=dict.fromkeys("ZYX", "micrometer"))
    np.testing.assert_allclose(quickly(image, measured)[0][0], measured.data)
    assert tv.denoise(image, weight=0, spacing={"X": 0.1}).spacing == pytest.approx(VOXEL)


def test_names_and_remarks():
    for name in ("DIC", "TL Brightfield", "Phase", "BF", "T-PMT-T2", "Ph2"):
        assert with_name({}, name) == {"kind": "transmitted"}
    for name in ("Phalloidin", "tdTomato", "trans-Golgi", "Dicer", "S phase marker", "BFP", "Pol II"):
        assert with_name({}, name) == {}
    assert says_deconvolved("cells_decon") and not says_deconvolved("raw, not deconvolved")
