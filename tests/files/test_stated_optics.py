"""The direction of a CZI stack, Olympus's lenses, two photons and Imaris's fields."""

import pytest

import napari_tvdeblur as tv
from napari_tvdeblur._files.stated import index_of, nearest_laser, with_excitation
from tests.files.makers import CZI_XML, counts, write_czi, write_imaris, write_oif

RISING, FALLING = "<List><Offsets>0 0.3 0.6</Offsets></List>", "<Interval><Increment>-0.3</Increment></Interval>"


@pytest.mark.parametrize(
    "axis, labels, focus_step, direction",
    [
        ("FromObjectiveToSpecimen", RISING, None, "inward"),
        ("FromObjectiveToSpecimen", FALLING, None, "outward"),
        ("FromSpecimenToObjective", RISING, None, "outward"),
        ("FromSpecimenToObjective", RISING, -0.3, "inward"),
        ("Undefined", RISING, 0.3, "inward"),
        ("Undefined", RISING, -0.3, "outward"),
        ("Undefined", RISING, None, None),
    ],
)
def test_a_czis_direction_is_that_of_its_focus_and_not_a_setting_of_zen(tmp_path, axis, labels, focus_step, direction):
    told = f"<Z><ZAxisDirection>{axis}</ZAxisDirection><Positions>{labels}</Positions></Z></Dimensions>"
    xml = CZI_XML.replace("</Dimensions>", told + "<ZStackDirection>Descending</ZStackDirection>")
    places = ({"Z": z} | ({"focus": 1100 + z * focus_step} if focus_step else {}) for z in (1, 2, 0))
    image = tv.load(write_czi(tmp_path / "a.czi", ((place, counts(4, 5)) for place in places), xml=xml))
    assert image.optics[0].get("direction") == direction


def test_a_real_czi_runs_inward(data):
    assert tv.load(data / "vendor" / "CD_s_1_t_3_c_2_z_5.czi").optics[0]["direction"] == "inward"


@pytest.mark.parametrize(
    "lens, index",
    [
        *((name, 1.333) for name in ("APO 40X WLSM/UV", "UPLSAPO60XW", "UPLSAPO 60X W  NA:1.20", "XLPLN25XWMP2")),
        *((name, 1.406) for name in ("UPLSAPO60XS", "UPLSAPO60XS2", "UPLSAPO 30X S", "UPLSAPO30XSIR")),
        *((name, 1.518) for name in ("PLAPON60XOSC2", "UPLXAPO100XO", "APON 60X OTIRF")),
        ("XLSLPLN25XGMP", 1.47),
        *((name, None) for name in ("UPLSAPO20X", "LUCPLFLN 40X WD 2.7", "XLPLN10XSVMP", "PLAN 10X OFN25")),
    ],
)
def test_olympus_names_the_immersion_after_the_magnification(lens, index):
    assert index_of(lens) == index


def test_two_photon_excitation_is_not_deblurred_as_confocal(tmp_path):
    image = tv.load(write_oif(tmp_path / "a.oif", counts(1, 3, 12, 12), "XLPLN25XWMP", excitation=920))
    assert (image.optics[0]["kind"], image.optics[0]["immersion_index"]) == ("multiphoton", 1.333)
    result = tv.restore(image, weight=0, texture=False, spacing={"Y": 0.1, "X": 0.1})
    assert result.psf and any(note.code == "optics" and "two-photon" in note for note in result.notes)


@pytest.mark.parametrize(
    "lasers, emission, kind",
    [
        ([0.92, 1.04], 0.51, "multiphoton"),
        ([0.92], None, "multiphoton"),
        ([0.73], 0.46, "multiphoton"),
        ([0.73], 0.78, "confocal"),
        ([0.785], None, "confocal"),
        ([0.488, 0.92], 0.51, "confocal"),
    ],
)
def test_only_infrared_light_beyond_the_emission_means_two_photons(lasers, emission, kind):
    optics = {"kind": "confocal", "excitation": nearest_laser(lasers, emission), "wavelength": emission}
    assert with_excitation(optics)["kind"] == kind


@pytest.mark.parametrize(
    "channel, optics",
    [
        ({"MicroscopyMode": "LaserScanningConfocal", "LSMPinhole": "90 um"}, {"kind": "confocal"}),
        ({"MicroscopyMode": "WideField", "LSMPinhole": 0}, {"kind": "widefield"}),
        ({"LSMPinhole": 90}, {"kind": "confocal", "kind_assumed": True}),
        (
            {"MicroscopyMode": "SpinningDiskConfocal", "LSMPinhole": 40, "LSMExcitationWavelength": "488 nm nm"},
            {"kind": "spinning_disk", "excitation": 0.488, "pinhole": pytest.approx(40 / 60 / (1.22 * 0.52 / 1.4))},
        ),
    ],
)
def test_imaris_states_its_mode_and_pinhole(tmp_path, channel, optics):
    image = tv.load(write_imaris(tmp_path / "a.ims", counts(1, 2, 4, 5), {"LensPower": "60x"}, channel))
    assert image.optics[0] == {"na": 1.4, "wavelength": 0.52} | optics
