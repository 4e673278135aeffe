"""Choosing how the channels are aligned."""

from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QFileDialog

_ASK = "Choose a file of beads…"


class BeadsChoice(ComboBox):
    """Its value is False, True, or the path of an image of beads."""

    def __init__(self, label: str, tooltip: str) -> None:
        self._path: str | None = None
        super().__init__(label=label, tooltip=tooltip, choices=self._choices)
        self.native.setSizeAdjustPolicy(self.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.activated.connect(self._ask)

    def choose(self, value: bool | str) -> None:
        self._path = value if isinstance(value, str) else self._path
        self.reset_choices()
        self.value = value

    def _choices(self, _: Any) -> list[tuple[str, bool | str]]:
        known = [(f"By the beads in {Path(self._path).name}", self._path)] if self._path else []
        return [("No", False), ("By the image itself", True), *known, (_ASK, "")]

    def _ask(self, _: int) -> None:
        if self.current_choice == _ASK:
            self.choose(QFileDialog.getOpenFileName(self.native, "Multicolour beads")[0] or False)
