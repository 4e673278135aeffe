"""The small building blocks of a form."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, Label, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFrame, QLabel, QMessageBox, QScrollArea, QSizePolicy, QWidget

_LABEL_WIDTH = 108  # pixels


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
        if isinstance(box, Container) and box.labels:
            for control in box:
                label = control.native.parent().findChild(QLabel)
                if label is not None and label.text():
                    label.setMinimumWidth(max(_LABEL_WIDTH, label.sizeHint().width()))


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


def scrolling(widget: Widget) -> QScrollArea:
    scroller = QScrollArea()
    scroller.setWidgetResizable(True)
    scroller.setFrameShape(QFrame.Shape.NoFrame)
    scroller.setWidget(widget.native)
    return scroller


class Fold:
    """Text behind a small button, which is there only while there is any."""

    def __init__(self, title: str) -> None:
        self.button, self.text = CheckBox(text=title, tooltip="Show the weight, the noise and the time."), paragraph()
        self.text.visible = False
        self.button.changed.connect(lambda opened: setattr(self.text, "visible", opened))
        self.widget = group([self.button, self.text], labels=False, visible=False)

    def show(self, text: str) -> None:
        self.text.value, self.widget.visible = text, bool(text)
