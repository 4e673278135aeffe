"""One number of the optics, which looks different when it is read, typed, assumed or missing."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QLineEdit, QSizePolicy, QWidget

from napari_tvdeblur._files.stated import index_of
from napari_tvdeblur._pipeline.blurs.optics import Value


class Field(NamedTuple):
    """The number that is shown is `factor` times the core's."""

    label: str
    tooltip: str
    factor: float = 1


FIELDS = {
    "na": Field("NA", "The numerical aperture, as printed on the objective."),
    "immersion_index": Field("Immersion", "Its refractive index, or one of air, water, silicone, glycerol and oil."),
    "X": Field("Pixel (µm)", "The size of a pixel in the sample."),
    "Z": Field("Z step (µm)", "The distance between planes."),
    "sample_index": Field("Sample index", "The refractive index of the mounting medium, if it is not the immersion's."),
    "depth": Field("Depth (µm)", "How far the structure lies from the coverslip. It matters if the indices differ."),
    "wavelength": Field("Emission (nm)", "The wavelength of the light that is detected.", 1000),
    "excitation": Field("Excitation (nm)", "The wavelength that excites the dye.", 1000),
    "pinhole": Field("Pinhole (AU)", "The pinhole's diameter in Airy units."),
    "pinhole_spacing": Field("Apart (AU)", "The distance between the disk's pinholes, in Airy units."),
    "thickness": Field("Sheet (µm)", "The thickness of the light sheet."),
    "width": Field(
        "STED spot (nm)", "The width of the depleted spot at half its height, as small beads show it.", 1000
    ),
}
# The colours are legible on dark and on light, and each state also differs in more than colour.
_STYLES = {
    "read": "border: 1px solid transparent;",
    "typed": "border: 1px solid #2f9be0; font-weight: bold;",
    "assumed": "border: 1px dashed #909090; font-style: italic;",
    "needed": "border: 2px solid #f08020;",
}
_MEANINGS = {"read": "Read from the file.", "typed": "Typed by you.", "assumed": "Assumed.", "needed": "Needed."}
LEGEND = (
    'from the file · <b style="color:#2f9be0">typed</b> · <i>assumed</i> · <span style="color:#f08020">needed</span>'
)


def heading(key: str) -> QLabel:
    label = QLabel(FIELDS[key].label)
    label.setWordWrap(True)
    label.setStyleSheet("QLabel { font-size: 8pt; }")
    label.setAlignment(Qt.AlignmentFlag.AlignBottom)
    label.setToolTip(FIELDS[key].tooltip)
    return label


def mark(widget: QWidget, state: str, tooltip: str) -> None:
    if widget.property("state") != state:
        widget.setProperty("state", state)
        widget.setStyleSheet(f"QLineEdit, QComboBox {{ {_STYLES.get(state, _STYLES['read'])} min-width: 28px; }}")
        widget.setToolTip(f"{tooltip} {_MEANINGS.get(state, '')}")


class NameBox(QComboBox):
    """A choice of names that stand for several numbers. `on_chosen` hears the name, or None for the `prompt`."""

    def __init__(
        self, prompt: str, names: Iterable[str], tooltip: str, on_chosen: Callable[[str | None], None]
    ) -> None:
        super().__init__()
        self._tooltip = tooltip
        self.addItems([prompt, *names])
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.currentIndexChanged.connect(lambda index: on_chosen(self.itemText(index) if index else None))

    def present(self, name: Value | None) -> None:
        self.blockSignals(True)
        self.setCurrentIndex(max(self.findText(name.value), 0) if name else 0)
        self.blockSignals(False)
        mark(self, name.origin if name else "empty", self._tooltip)


class Cell(QLineEdit):
    """`on_typed` hears the number in the core's unit, or None once the cell is emptied."""

    def __init__(self, key: str, on_typed: Callable[[float | None], None]) -> None:
        super().__init__()
        self._key, self._on_typed, self._typing, self.is_wrong = key, on_typed, False, False
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.textChanged.connect(self._changed)
        self.editingFinished.connect(self._finished)

    def present(self, value: Value | None, needed: bool) -> None:
        known = value is not None and value.value is not None
        text = (
            f"{value.value * FIELDS[self._key].factor:.{10 if value.origin == 'typed' else 4}g}"
            if value and known
            else ""
        )
        self.setPlaceholderText(text or ("varies" if value else "needed" if needed else "optional"))
        if not self._typing:
            self.is_wrong = False
            self.blockSignals(True)
            self.setText(text)
            self.setCursorPosition(0)
            self.blockSignals(False)
        state = "needed" if self.is_wrong or (needed and not value) else value.origin if value else "empty"
        mark(self, state, FIELDS[self._key].tooltip)

    def _changed(self, text: str) -> None:
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = (self._key.endswith("_index") and index_of(text)) or math.nan
        sound = 0 < number < math.inf or (number == 0 and self._key in ("depth", "pinhole"))
        self._typing, self.is_wrong = True, bool(text.strip()) and not sound
        self._on_typed(number / FIELDS[self._key].factor if sound else None)
        self._typing = self.hasFocus() or self.is_wrong

    def _finished(self) -> None:
        """An emptied cell shows the file's value again."""
        self._typing = self.is_wrong
        if not self.text().strip():
            self._on_typed(None)
