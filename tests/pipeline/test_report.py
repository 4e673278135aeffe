"""The resolution, and the report that tells of it."""

import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import tifffile
from scipy import fft, ndimage

import napari_tvdeblur as tv
from napari_tvdeblur._cli import main
from napari_tvdeblur._files.record import opened_record, record_of
from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.resolution import halves, resolved_periods
from napari_tvdeblur._notes import info
from napari_tvdeblur._pipeline.blurs.optics import QUANTITIES
from napari_tvdeblur._report import methods as methods_module
from napari_tvdeblur._report import optics_prose
from napari_tvdeblur._report.methods import methods_paragraph
from napari_tvdeblur._solvers.priors import PRIORS
from tests.cutoff.test_search import lines, seen_through

HOSTILE = "<script>alert(1)</script>&"
ROUGHLY = {"weight": 0.05, "prior": "tv", "noise": "gaussian", "texture": False, "max_iter": 3}


def band_limited(shape, lateral, axial=2.0):
    """Random structure with no period below those, at 4 times the noise."""
    z, y, x = np.ix_(*map(fft.fftfreq, shape))
    passed = (np.hypot(y, x) < 1 / lateral) & (np.abs(z) <= 1 / axial)
    scene = fft.ifftn(fft.fftn(np.random.default_rng(1).normal(size=shape)) * passed).real
    return 100 + 4 * scene / scene.std() + np.random.default_rng(2).normal(size=shape)


@pytest.mark.parametrize("lateral, axial", [(4, 4), (6, 3)])
def test_a_known_limit_is_found_and_no_filter_changes_it(lateral, axial):
    noise = Noise(1.0, 100.0, 0.0)
    pair = halves(band_limited((48, 96, 96), lateral, axial)[None], noise)
    assert resolved_periods(*pair, noise) == pytest.approx((lateral, axial), rel=0.25)
    sharpened = [2 * each - ndimage.gaussian_filter(each, 1) for each in pair]
    assert resolved_periods(*sharpened, noise) == pytest.approx(resolved_periods(*pair, noise), rel=0.02)


@pytest.mark.parametrize("kind", ["even", "photons", "shared", "constant"])
def test_pure_noise_gets_no_figure(kind):
    random = np.random.default_rng(0)
    image = {
        "even": random.normal(50, 5, (128, 128)),
        "photons": random.poisson(3, (128, 128)),
        "shared": ndimage.gaussian_filter(random.normal(50, 5, (128, 128)), 0.7),
        "constant": np.ones((40, 40)),
    }[kind]
    (found,) = tv.report(tv.restore(image, None, weight=1.0, texture=False)).resolution
    assert found == {when: {"XY": None, "Z": None} for when in ("before", "after")}


def test_figures_are_in_the_units_of_the_spacing_and_claim_nothing_beyond_the_data():
    stack, voxel = band_limited((32, 64, 64), 6, 4), {"Z": 0.3, "Y": 0.1, "X": 0.1}
    (found,) = tv.report(tv.deblur(stack, tv.psf.gaussian((0.7, 1, 1)), spacing=voxel, weight=0.05)).resolution
    assert found["before"] == pytest.approx({"XY": 0.6, "Z": 1.2}, rel=0.35)
    assert found["after"] == {"XY": None, "Z": None}


@pytest.mark.parametrize("peak", [5, 100, 2000])
def test_no_figure_is_finer_than_a_scene_of_soft_spots(peak):
    random, radius = np.random.default_rng(peak), np.hypot(*np.ix_(fft.fftfreq(160), fft.fftfreq(160)))
    # The square of a field with no period below 13 pixels has none below 6.5.
    spots = fft.ifft2(fft.fft2(random.random((160, 160)) < 0.002) * np.maximum(1 - 13 * radius, 0)).real ** 2
    image = random.poisson(1 + peak * spots / spots.max())
    (found,) = tv.report(tv.deblur(image, tv.psf.gaussian(0.8), weight=0.05, noise="poisson")).resolution
    assert found["before"]["XY"] > 6.5 and found["after"]["XY"] is None


def test_a_limit_is_called_a_limit():
    def methods(period):
        return tv.report(tv.denoise(band_limited((1, 96, 96), period)[0], weight=1.0, sigma=1.0)).section.methods

    assert "XY 2 px (the limit of the sampling)" in methods(1) and "limit" not in methods(5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_one_file_in_which_names_stay_text(tmp_path):
    image = tv.Dataset(np.stack([band_limited((8, 32, 32), 4)] * 2), "CZYX", channel_names=(HOSTILE, "b"))
    report = tv.report(tv.deblur(image, tv.psf.gaussian((0.7, 1, 1)), weight=0.05))
    page = Page(report.save(tmp_path / "a.html"))
    assert HOSTILE in page.text and "script" not in page.tags and "deconvolved with napari-tvdeblur" in page.text
    assert len(page.links) == 6 + 2 * 8 and all(link.startswith("data:image/png") for link in page.links)
    with pytest.raises(ValueError, match=r"must end in \.html"):
        report.save(tmp_path / "a.tif")


def test_a_batch_has_one_report_with_a_row_for_each_input(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    tifffile.imwrite(folder / "a&b.tif", band_limited((2, 48, 48), 4), metadata={"axes": "TYX"})
    (folder / "broken.tif").write_text("no image")
    options = ["--report", str(tmp_path / "r.html"), "--json"]
    assert main(["denoise", str(folder / "a&b.tif"), str(tmp_path / "a.tif"), "--weight", "1", *options]) == 0
    assert json.loads(capsys.readouterr().out)["resolution"][0]["before"]["XY"] == pytest.approx(4, rel=0.3)
    assert main(["run", str(tmp_path / "a.tif"), str(folder), "--output-dir", str(tmp_path / "out"), *options]) == 1
    text = Page(tmp_path / "r.html").text
    assert "a&b.tifRemoved the noise" in text and "broken.tifFailed: Cannot read" in text


@pytest.fixture(scope="module")
def stained():
    """Two channels, of which the first emits red."""
    optics = tuple({"kind": "confocal", "na": 1.3, "wavelength": each} for each in (0.632, 0.525))
    pixels, voxel = np.stack([band_limited((6, 40, 48), period) for period in (6, 9)]), {"Z": 0.3, "Y": 0.1, "X": 0.1}
    image = tv.Dataset(pixels, "CZYX", voxel, {}, dict.fromkeys(voxel, "micrometer"), ("actin", HOSTILE), optics=optics)
    return tv.restore(image, "auto:pinhole=2", **ROUGHLY)


def test_the_figure_merges_the_colours_in_one_contrast_with_a_true_scale_bar(stained):
    figure = tv.report(stained).section.figure
    (before, after), detail, side = figure.rows
    z = int(re.search(r"plane (\d) of 6", figure.legend)[1]) - 1
    zoom = before.pixels.shape[1] // 48
    for panel, image in ((before, stained.source.data), (after, stained.image)):
        for k, (trace, colour) in enumerate(zip(figure.traces, ("FF0000", "00FF00"), strict=True)):
            expected = np.interp(image[k, z], trace.limits, (0, 255))
            assert trace.colour == colour
            assert (np.abs(panel.pixels[zoom // 2 :: zoom, zoom // 2 :: zoom, k] - expected) < 1).mean() > 0.95
    for panel, pixels in ((before, 48), (detail[1], len(figure.traces[0].after)), (side[0], 48)):
        height, width, _ = panel.pixels.shape
        row = (panel.pixels[height - round(min(0.03 * width, height / 8)) - 2, width // 2 : -2] == 255).all(axis=1)
        length, unit = panel.bar.split()
        assert unit == "µm" and row.sum() * pixels / width * 0.1 == pytest.approx(float(length), rel=0.03)
    assert side[0].pixels.shape[0] == 6 * 3 * zoom
    windows = np.lib.stride_tricks.sliding_window_view(stained.image[0, z], len(figure.traces[0].after), axis=1)
    assert (windows == figure.traces[0].after).all(axis=-1).any()


def test_the_methods_name_the_optics_their_origin_and_the_papers_also_for_a_control(stained, tmp_path):
    tv.save(stained, tmp_path / "control.ome.tif")
    treated = tv.run(tmp_path / "control.ome.tif", stained.source.data[..., :24, :24])
    for result in (stained, treated):
        report = tv.report(result)
        methods = report.section.methods
        assert "specified confocal imaging, a numerical aperture of 1.3 and an emission wavelength of 632 nm" in methods
        assert "We set the model to a pinhole diameter of 2 Airy units. We assumed an immersion" in methods
        assert ("control image" in methods) == (result is treated)
        assert not re.search(r"\b(prior|tv|auto|referee|file)\b|\w[_=]\w", methods)
        assert "Physica D" in Page(report.save(tmp_path / "a.html")).text and "(Rudin et al., 1992)" in methods
    assert tv.load(tmp_path / "control.ome.tif").channel_colours == ("FF0000", "00FF00")


@pytest.mark.parametrize("stated", [False, True])
def test_the_methods_tell_of_a_psf_that_was_taken_from_the_image_also_for_a_control(stated, tmp_path):
    planes, voxel = [seen_through(lines(), "widefield", 0.25)] * 2, {"Y": 0.05, "X": 0.05}
    optics = ({"na": 1.3, "wavelength": 0.52} if stated else {}, {})
    image = tv.Dataset(
        np.stack(planes), "CYX", voxel, {}, dict.fromkeys(voxel, "micrometer"), ("a", "b"), optics=optics
    )
    tv.save(control := tv.restore(image, **ROUGHLY), tmp_path / "control.ome.tif")
    for result, whose in ((control, ""), (tv.run(tmp_path / "control.ome.tif", image[:, :20, :20]), "control ")):
        methods = methods_paragraph(result, [])
        assert f"was estimated from the power spectrum of the {whose}image itself" in methods
        assert re.search(r"to optics that pass no detail finer than [34]\.\d pixels \(0\.\d+ µm\) \(b\)\.", methods)
        assert ("computed from the optics" in methods) == stated != ("(a)" in methods)


@pytest.mark.parametrize(
    "psf, words",
    [
        ("two_photon:excitation=0.92", "two-photon imaging.* 920 nm.* the square of the laser's focal intensity"),
        ("sted:width=0.06,wavelength=0.68", "STED imaging.* half maximum of 60 nm.* no axial depletion"),
        ("confocal:dye=GFP", r"We assumed the usual wavelengths of E?GFP, .* a pinhole diameter of 1 Airy unit\."),
    ],
)
def test_the_methods_word_each_microscope_and_a_dye(psf, words):
    result = tv.restore(np.ones((24, 24)), f"{psf},na=1.3", spacing={"Y": 0.02, "X": 0.02}, **ROUGHLY)
    assert re.search(words, methods_paragraph(result, []))


def test_the_methods_tell_of_a_fitted_aberration_and_a_coarser_grid_also_for_a_control(stained):
    fit = info("aberration", "It shows {parts}. {advice}", parts="coma of 0.10 wavelengths", advice="Mind the slip.")
    control = replace(stained, assumed=(*stained.assumed, fit, info("coarse-grid", "")))
    for result in (control, tv.run(control, stained.source[..., :24, :24])):
        methods = methods_paragraph(result, [])
        assert "image showed coma of 0.10 wavelengths." in methods and "Mind" not in methods
        assert "deconvolved on the coarser grid" in methods


def test_a_control_whose_record_has_only_words_still_gives_its_optics(stained):
    record = record_of(stained)
    record["note_kinds"] = [{key: each[key] for key in ("code", "level")} for each in record["note_kinds"]]
    treated = tv.run(replace(stained.source, record=opened_record(record)), stained.source[..., :24, :24])
    assert "states: “Optics of actin. Read from the file: confocal, NA 1.3" in methods_paragraph(treated, [])


def test_the_methods_say_which_channel_was_only_denoised():
    result = tv.restore(band_limited((2, 48, 48), 6), ["gaussian:1", "none"], axes="CYX", weight=1.0, texture=False)
    assert "No deconvolution was applied to channel 2." in methods_paragraph(result, [])


def test_every_prior_and_every_value_of_the_optics_has_its_words():
    assert optics_prose._PHRASES.keys() >= QUANTITIES.keys()
    assert methods_module._PENALTIES.keys() == PRIORS.keys()


def test_a_notebook_shows_pictures_and_the_verdict_and_the_repr_is_short(stained, tmp_path):
    (tmp_path / "cell.html").write_text(stained._repr_html_(), encoding="utf-8")
    page = Page(tmp_path / "cell.html")
    assert page.tags.count("img") == 2 and "script" not in page.tags and "Warning: The solver" in page.text
    rows = repr(stained).splitlines()
    assert len(rows) == 4 and rows[1].strip() in page.text and "not-converged" in rows[3]


@pytest.mark.parametrize(
    "shape, axes", [((2, 3), "YX"), ((1, 70), "YX"), ((9, 9, 4), "YXS"), ((9, 9, 2), "YXS"), ((8, 2, 9, 9), "CTYX")]
)
def test_any_image_gets_a_figure(shape, axes, tmp_path):
    result = tv.denoise(np.random.default_rng(0).random(shape), weight=0.1, axes=axes)
    assert "img" in Page(tv.report(result).save(tmp_path / "a.html")).tags and "<img" in result._repr_html_()
