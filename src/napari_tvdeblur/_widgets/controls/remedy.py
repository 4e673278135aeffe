"""A button that follows the advice of a note, by running again with one setting changed."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from magicgui.widgets import PushButton

from napari_tvdeblur._notes import Message
from napari_tvdeblur._pipeline.recipes.recipe import Recipe

Change = Callable[[Recipe], Recipe]


class Remedy(NamedTuple):
    text: str
    change: Change


def _setting(**options: Any) -> Change:
    return lambda recipe: replace(recipe, settings=replace(recipe.settings, **options))


REMEDIES = {
    "best-guess": Remedy("Try the best guess", lambda own: replace(own, blind=replace(own.blind, best_guess=True))),
    "channel-shift": Remedy("Align the channels by the image", _setting(align_channels=True)),
    "sharp-subject": Remedy("Deblur the rest of the photo", _setting(varying=True)),
}


class RemedyButton:
    def __init__(self, run: Callable[[Change], None]) -> None:
        self.widget = PushButton(visible=False, tooltip="Run again as the message advises.")
        self._remedy: Remedy | None = None
        self.widget.changed.connect(lambda: run(self._remedy.change) if self._remedy else None)

    def offer(self, lines: Iterable[str]) -> None:
        """For the first of the `lines` of the status that has one."""
        self._remedy = next((REMEDIES[code] for code in _codes(lines) if code in REMEDIES), None)
        self.widget.text, self.widget.visible = self._remedy.text if self._remedy else "", bool(self._remedy)


def _codes(lines: Iterable[Any]) -> list[str]:
    """Of messages, and of those that they are made of."""
    return [code for line in lines if isinstance(line, Message) for code in (line.code, *_codes(line.facts.values()))]
