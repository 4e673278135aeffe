"""Comparing the result with its source or with another result: by flipping, in a split view, and along a line."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Label, PushButton, Slider
from qtpy.QtCore import QTimer

from napari_tvdeblur._notes import message_of
from napari_tvdeblur._widgets.controls.forms import dropdown, group, row
from napari_tvdeblur._widgets.controls.plot import Plot
from napari_tvdeblur._widgets.jobs.background import Background
from napari_tvdeblur._widgets.layers.comparison import KEY, comparison_of
from napari_tvdeblur._widgets.layers.focus import rivals_for
from napari_tvdeblur._widgets.layers.guide import Plane
from napari_tvdeblur._widgets.layers.place import unselected
from napari_tvdeblur._widgets.layers.profile import ProfileLine, values_along
from napari_tvdeblur._widgets.layers.reading import levels_of, plain
from napari_tvdeblur._widgets.layers.split import Split

_ORIGINAL = "original"  # not None, since magicgui would not report that choice
_SLIDER_STEPS = 1000  # positions of the dividing line


def _flip_by_key(viewer: Any) -> None:
    comparison_of(viewer).flip()


class CompareControls:
    def __init__(self, panel: Any) -> None:
        self._panel, self._viewer = panel, plain(panel.viewer)
        self._comparison = comparison_of(self._viewer)
        self._results: Sequence[Any] = ()
        # They change only in `follow`, and so never while napari is removing layers.
        self._rivals: list[tuple[str, Any]] = [("The original", _ORIGINAL)]
        self.rival = dropdown(
            "Compare with", "The original, or another result of the same size.", lambda _: self._rivals
        )
        self.flip_button = PushButton(tooltip=f"Flip between the two. So does the key {KEY}.")
        self.split = CheckBox(text="Split view", tooltip="Show the result right of a line that you can drag.")
        self.profile = CheckBox(text="Line profile", tooltip="Plot both along a line. Drag the line or its ends.")
        self.same_contrast = CheckBox(
            value=self._comparison.same_contrast,
            text="Same contrast",
            tooltip="Show both in the result's contrast limits, so that equal values look equal.",
        )
        self.position = Slider(
            max=_SLIDER_STEPS, readout=False, tooltip="Where the line lies. You can also drag the line."
        )
        self._sides = row(Label(), self.position, Label(value="result"))
        self._sides.visible = False
        self.plot = Plot()
        ways = [row(self.flip_button, self.same_contrast), row(self.split, self.profile)]
        self.widget = group([group([self.rival]), *ways, self._sides, self.plot], labels=False)
        self._split = Split(self._viewer, lambda share: setattr(self.position, "value", round(_SLIDER_STEPS * share)))
        self._line: ProfileLine | None = None
        self.opening, self._reading = (Background(panel.native, lambda *_: None, panel.say) for _ in range(2))
        self._soon = QTimer(panel.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._check_layers)
        self.rival.changed.connect(panel.guarded(self._rival_chosen))
        self.flip_button.changed.connect(lambda: self._comparison.flip())
        self.same_contrast.changed.connect(self._comparison.set_same_contrast)
        self.same_contrast.changed.connect(lambda: self._split.follow())
        self.split.changed.connect(panel.guarded(self._toggle_split))
        self.profile.changed.connect(panel.guarded(self._toggle_profile))
        self.position.changed.connect(lambda value: self._split.move(value / _SLIDER_STEPS))
        self._comparison.changed.connect(self._offer)
        for event in (self._viewer.dims.events.point, self._viewer.dims.events.order):
            event.connect(self._plot)
        with suppress(ValueError):  # the key is taken, by another of our widgets or by the user
            self._viewer.bind_key(KEY, _flip_by_key)
        self._offer()

    def follow(self, results: Sequence[Any], rival: Any) -> None:
        """From now on these result layers are compared, with that result or else with their sources."""
        self._results, others = results, rivals_for(self._viewer, results[-1]) if results else {}
        self._rivals[1:] = [(layers[0].name, saved) for saved, layers in others.items()]
        with self.rival.changed.blocked():
            self.rival.reset_choices()
            self.rival.value = rival if rival in self.rival.choices else _ORIGINAL
        self._rival_chosen()
        self.profile.value &= bool(results)

    def end(self) -> None:
        if self._panel.is_open:
            self.profile.value = False
        self._end_profile()
        self.end_split()

    def end_split(self) -> None:
        if self._panel.is_open:
            self.split.value = False
        self.opening.cancel()
        self._split.close()

    def _rival_chosen(self) -> None:
        choose = partial(self._comparison.compare, self._results, self.rival.value)
        if not self.split.value:
            choose()
        elif not self._split.exchange(choose):
            self.split.value = False
        self._toggle_profile()

    def _offer(self) -> None:
        if self._panel.is_open:
            compared, other = bool(self._comparison.pairs()), _ORIGINAL if self.rival.value == _ORIGINAL else "other"
            shown = other if self._comparison.shows_after or not compared else "result"
            self.flip_button.text, self._sides[0].value = f"Show the {shown} ({KEY})", other
            self.flip_button.enabled, self.same_contrast.value = compared, self._comparison.same_contrast
            self._soon.start(0)  # napari may be in the middle of removing layers

    def _check_layers(self) -> None:
        if not self._split.is_whole:
            self.end_split()
        if self._line and self._line.guide.layer not in self._viewer.layers:
            self.profile.value = False
        self._plot()

    def _toggle_split(self) -> None:
        self._sides.visible = self.split.value
        if self.split.value:
            self._comparison.begin_passing(self.end_split)
            self.opening.take(self._open_split())
        else:
            self._comparison.end_passing(self.end_split)
            self.opening.cancel()
            self._split.close()

    def _open_split(self) -> Iterator[None]:
        try:
            with unselected(self._viewer):
                yield from self._split.open()
                yield
        except ValueError as error:
            self.split.value = False
            self._panel.finish(message_of(error))

    def _toggle_profile(self) -> None:
        if not (self.profile.value and self._results):
            self._end_profile()
            self.plot.visible = False
        elif not (self._line and self._line.move_to(self._results[-1])):
            self._end_profile()
            self._line = ProfileLine(Plane(self._viewer, self._results[-1]), self._plot)
        self._plot()

    def _end_profile(self) -> None:
        self._reading.cancel()
        if line := self._line:
            self._line = None
            line.guide.close()

    def _plot(self, _event: Any = None) -> None:
        """Of the topmost result. Its pixels are read in the background, since they may have to be computed."""
        if not (self._line and self._panel.is_open and (result := self._results[-1]) in self._viewer.layers):
            return
        points, distances, unit = self._line.samples()
        curves = [(result.name, levels_of(result)[0])]
        if (before := self._comparison.before_of(self._comparison.stand_in(result).source())) is not None:
            curves.insert(0, (before.name, self._comparison.levels_under(before, result)[0]))
        self._reading.start(
            lambda pulse: [(name, distances, values_along(data, points, pulse)) for name, data in curves],
            self._panel.guarded(lambda read: self._draw(f"distance ({unit})", read), 1),
        )

    def _draw(self, x_name: str, curves: Any) -> None:
        is_new = self.plot.native.isHidden()
        self.plot.draw(x_name, curves, with_range=True)
        if is_new:
            self._panel.reveal(self.plot)
