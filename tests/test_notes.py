"""Notes are strings that know their code, their level and their facts."""

import ast
import copy
import json
import pickle
import string
from pathlib import Path

import numpy as np
import pytest

import napari_tvdeblur as tv
from napari_tvdeblur._notes import about, info, warning
from napari_tvdeblur._widgets.wording import TEMPLATES, for_widgets

ROOT = Path(__file__).parents[1]


def declared(*makers):
    """Each call that makes a message in the source, as its code and the names of its facts."""
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            named = isinstance(node, ast.Call) and getattr(node.func, "id", "") in makers
            if named and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value, {keyword.arg for keyword in node.keywords}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda note: pickle.loads(pickle.dumps(note))])
def test_a_note_survives_copying_and_is_a_plain_string_in_json(clone):
    note = clone(about("{DAPI}", warning("odd", "{value:.1f} is odd.", value=3)))
    assert (note, note.code, note.level) == ("{DAPI}: 3.0 is odd.", "odd", "warning")
    assert note.facts["note"].facts == {"value": 3} and json.dumps(note) == '"{DAPI}: 3.0 is odd."'


def test_the_widgets_reword_only_messages_that_exist_and_from_their_own_facts():
    facts = dict(declared("info", "warning", "Message"))
    for code, template in TEMPLATES.items():
        assert {name for _, name, _, _ in string.Formatter().parse(template) if name} <= facts[code], code


def test_a_name_that_reads_like_a_message_is_left_alone():
    name = "give it as the PSF (axes ZYX) {0}"
    assert for_widgets(info("optics", "Optics of {name}.", name=name)) == f"Optics of {name}."
    assert for_widgets(about(name, info("no-z-step", "…"))) == f"{name}: {TEMPLATES['no-z-step']}"


def test_naming_the_axes_drops_only_the_note_that_they_were_unnamed(tmp_path):
    import tifffile

    tifffile.imwrite(path := tmp_path / "axes.tif", np.zeros((5, 8, 8), np.uint8), metadata=None)
    tifffile.imwrite(path, np.zeros((9, 9), np.uint16), append=True, metadata={"Name": "axes"})
    assert {note.code for note in tv.denoise(path, weight=1).notes} == {"unnamed-axes", "first-series"}
    assert {note.code for note in tv.denoise(path, weight=1, axes="TYX").notes} == {"first-series"}


def test_notes_that_cast_doubt_are_python_warnings_too(case):
    raw = 100 + 1000 * tv.psf.gaussian(1.5)
    with pytest.warns(UserWarning, match="raw image of a bead"):
        notes = tv.deblur(case[1], raw, weight=1, gain=2).notes
    assert {("raw-psf", "warning"), ("unused-options", "info")} <= {(note.code, note.level) for note in notes}
