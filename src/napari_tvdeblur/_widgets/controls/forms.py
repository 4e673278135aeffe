"""The small building blocks of a form."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QMessageBox, QSizePolicy, QWidget

_LABEL_WIDTH = 124  # pixels
_FOLD_STYLE = "QCheckBox { spacing: 0; } QCheckBox::indicator { width: 0; image: none; background: none; }"


def group(widgets: Sequence[Widget], **options: Any) -> Container:
    box: Container = Container(**options)
    box.extend(widgets)  # unlike the constructor, this aligns the labels
    box.margins = (0, 0, 0, 0)
    return box


def row(*widgets: Widget) -> Container:
    return group(widgets, layout="horizontal", labels=False)


def align_labels(form: Container) -> None:
    """magicgui measures labels before napari's font is applied, and for each group on its own."""
    for box in form:
        if isinstance(box, Container) and not box.labels:
            align_labels(box)
        elif isinstance(box, Container):
            beside = (each.native.parent() for each in box if each.native.parent() is not box.native)
            labels = [label for each in beside if (label := each.findChild(QLabel)) is not None and label.text()]
            for label in labels:
                label.setMinimumWidth(max(_LABEL_WIDTH, *(each.sizeHint().width() for each in labels)))


def holder(native: QWidget) -> Container:
    """A hidden container for a plain Qt widget."""
    box = group((), labels=False, visible=False)
    box.native.layout().addWidget(native)
    return box


def dropdown(label: str, tooltip: str, choices: Any) -> ComboBox:
    """A drop-down list that a long layer name cannot widen."""
    box = ComboBox(label=label, tooltip=tooltip, choices=choices)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(10)
    return box


def paragraph() -> Label:
    """Text that wraps, and that can be copied."""
    label = Label()
    label.native.setTextFormat(Qt.TextFormat.PlainText)  # layer and file names are not markup
    label.native.setWordWrap(True)
    label.native.setAlignment(Qt.AlignmentFlag.AlignTop)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def confirmed(owner: QWidget, question: str) -> bool:
    buttons = QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Question, "TV deblur", question, buttons.Yes | buttons.No, owner)
    box.setTextFormat(Qt.TextFormat.PlainText)
    return bool(box.exec() == buttons.Yes)


class Fold:
    """Controls that are out of sight until their `switch` is ticked."""

    def __init__(self, title: str, tooltip: str, widgets: Sequence[Widget], labels: bool = False) -> None:
        self.switch, self.content = CheckBox(text=title, tooltip=tooltip), group(widgets, labels=labels, visible=False)
        self.switch.native.setStyleSheet(_FOLD_STYLE)
        self._title = title
        self.switch.changed.connect(self._toggled)
        self.widget = group([self.switch, self.content], labels=False)
        self._toggled(False)

    def _toggled(self, opened: bool) -> None:
        self.switch.text, self.content.visible = f"{'▾' if opened else '▸'} {self._title}", opened
