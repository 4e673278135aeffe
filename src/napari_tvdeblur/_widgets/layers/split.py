"""Before on the left and after on the right of a line that can be dragged."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_tvdeblur._widgets.layers.comparison import StandIn, comparison_of
from napari_tvdeblur._widgets.layers.guide import GRAB_DISTANCE, Drag, Guide, Plane
from napari_tvdeblur._widgets.layers.lazy_arrays import Spliced
from napari_tvdeblur._widgets.layers.place import LOOK_EVENTS, Place, add_image, arranging, look_of, remove
from napari_tvdeblur._widgets.layers.reading import levels_of, plain

_MAX_PLANE_PIXELS = 2**26  # in the coarsest level of a layer that can be split
_RIM = 0.02  # of the width; the line starts no nearer to an edge


class _Pair(NamedTuple):
    source: Any
    before: Any
    result: Any
    both: Any


class Split:
    """napari cannot clip a flat image, so each pair is shown by one layer that is spliced from both."""

    def __init__(self, viewer: Any, on_move: Callable[[float], None]) -> None:
        self._viewer, self._on_move = plain(viewer), on_move
        self._shown: list[_Pair] = []
        self._line: Guide | None = None
        self._share = 0.5

    @property
    def is_whole(self) -> bool:
        """Whether none of its layers has been removed."""
        layers = [*(layer for pair in self._shown for layer in pair[1:]), self._line.layer] if self._line else []
        return all(layer in self._viewer.layers for layer in layers)

    def open(self) -> Iterator[None]:
        """One layer in each step. The line starts in the middle of the view."""
        viewer, comparison = self._viewer, comparison_of(self._viewer)
        if not (pairs := self._pairs()):
            raise ValueError("There is nothing on screen to compare. Choose another result under 'Compare with'.")
        self._plane = Plane(viewer, pairs[-1][-1])
        self._on_move(share := float(np.clip(self._share_at(self._plane.centre), _RIM, 1 - _RIM)))
        self._share = share
        for (source, before, result), data in zip(pairs, [self._spliced(*pair[1:]) for pair in pairs], strict=True):
            options = {"name": f"{source.name} before | after", "rgb": result.rgb, **look_of(result)}
            both = add_image(viewer, data, result, **options, **Place.of(result).over())
            comparison.add(both, StandIn(Place.of(source).layer, hides=not source.visible))
            comparison.show(source, [both])
            self._shown.append(_Pair(source, before, result, both))
            yield
        self._line = Guide(self._plane, "split line", self._strokes, self._grab)
        self._listen("connect")

    def exchange(self, choose: Callable[[], None]) -> bool:
        """Let `choose` change what is compared, and say whether the layers of the split could take that over."""
        self._show_results()
        choose()
        pairs = self._pairs()
        if not (self._line and self.is_whole and _grids(pairs) == _grids(self._shown)):
            self._remove()
            return False
        self._listen("disconnect")
        self._shown = [_Pair(*new, old.both) for new, old in zip(pairs, self._shown, strict=True)]
        self._plane.layer = pairs[-1][-1]
        self._listen("connect")
        self.follow()
        for pair in self._shown:
            comparison_of(self._viewer).show(pair.source, [pair.both])
        return True

    def move(self, share: float) -> None:
        self._share = share
        for pair in self._shown:
            pair.both.data = self._spliced(pair.before, pair.result)
        if self._line:
            self._line.redraw()

    def close(self) -> None:
        self._show_results()
        self._remove()

    def follow(self, _event: Any = None) -> None:
        """After a change to the layers' look or to the axes."""
        if self.is_whole:
            for pair in self._shown:
                for name in LOOK_EVENTS:
                    setattr(pair.both, name, getattr(pair.result, name))
            self.move(self._share)

    def _pairs(self) -> list[tuple[Any, Any, Any]]:
        comparison = comparison_of(self._viewer)
        return [(source, comparison.before_of(source), after[-1]) for source, after in comparison.pairs().items()]

    def _show_results(self) -> None:
        for pair in self._shown:
            comparison_of(self._viewer).show(pair.source, [pair.result] if pair.result in self._viewer.layers else [])
            pair.result.visible = True

    def _remove(self) -> None:
        with arranging(self._viewer):
            if self._line:
                self._listen("disconnect")
                self._line.close()
            shown, self._shown, self._line = self._shown, [], None
            remove(self._viewer, [pair.both for pair in shown])

    def _listen(self, how: str) -> None:
        getattr(self._viewer.dims.events.order, how)(self.follow)
        for _, before, result, _ in self._shown:
            for event in (before.events.contrast_limits, *(getattr(result.events, name) for name in LOOK_EVENTS)):
                getattr(event, how)(self.follow)

    def _spliced(self, before: Any, result: Any) -> Any:
        comparison, (down, across), levels = comparison_of(self._viewer), Plane(self._viewer, result).dims, []
        (low, high), (bottom, top) = (
            (result if comparison.same_contrast else before).contrast_limits,
            result.contrast_limits,
        )
        gain = (top - bottom) / (high - low)
        for left, right in zip(comparison.levels_under(before, result), levels_of(result), strict=False):
            if left.shape != right.shape:
                break
            box = (*[slice(None)] * across, slice(round(self._share * right.shape[across]), None))
            levels.append(Spliced.of(right, left, box, gain, bottom - gain * low))
        if not levels or levels[-1].shape[down] * levels[-1].shape[across] > _MAX_PLANE_PIXELS:
            raise ValueError("This image is too large for a split. Flip between before and after instead.")
        return levels if levels[1:] else levels[0]

    def _strokes(self) -> Any:
        height, width = self._plane.shape
        return [[(row, round(self._share * width) - 0.5) for row in (0, height)]]

    def _share_at(self, point: np.ndarray) -> float:
        return float((point[1] + 0.5) / self._plane.shape[1])

    def _grab(self, point: np.ndarray) -> Drag | None:
        if abs(self._share_at(point) - self._share) * self._plane.shape[1] * self._plane.zoom[1] > GRAB_DISTANCE:
            return None
        return lambda moved: self._on_move(float(np.clip(self._share_at(moved), 0, 1)))


def _grids(pairs: Sequence[tuple[Any, ...]]) -> list[Any]:
    return [
        (source, result.data.shape, result.multiscale, result.translate.tolist()) for source, _, result, *_ in pairs
    ]
