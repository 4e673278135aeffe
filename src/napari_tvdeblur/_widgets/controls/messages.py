"""What a widget tells the user: plain lines, then warnings that stand out, then a button that follows their advice."""

from collections.abc import Callable, Sequence

from napari_tvdeblur._notes import Note
from napari_tvdeblur._widgets.controls.forms import group, paragraph
from napari_tvdeblur._widgets.controls.remedy import Change, RemedyButton
from napari_tvdeblur._widgets.wording import for_widgets, with_advice

# Its colours are its own, so that it looks the same in every theme.
_WARNING_STYLE = (
    "QLabel { background: #ffe2a8; color: #2b1a00; border-left: 5px solid #e07b00; border-radius: 2px; padding: 5px; }"
)


class Messages:
    """`run` is what the button calls."""

    def __init__(self, run: Callable[[Change], None]) -> None:
        self.text, self.warnings, self.remedy = paragraph(), paragraph(), RemedyButton(run)
        self.warnings.native.setStyleSheet(_WARNING_STYLE)
        self.widget = group([self.text, self.warnings, self.remedy.widget], labels=False)
        self._lines: list[str] | None = None
        self.show(())

    def show(self, lines: Sequence[str]) -> None:
        earlier, self._lines = self._lines, (lines := list(dict.fromkeys(lines)))
        if lines == earlier:  # progress is told many times a second, and each change has the window drawn
            return
        doubts = [line for line in lines if isinstance(line, Note) and line.level == "warning"]
        self.text.value = "\n".join(filter(None, (for_widgets(line) for line in lines if line not in doubts)))
        self.warnings.value = "\n".join(f"Warning: {with_advice(each)}" for each in doubts)
        self.text.visible, self.warnings.visible = bool(self.text.value), bool(doubts)
        self.widget.visible = bool(self.text.value or doubts)
        self.remedy.offer(lines)
