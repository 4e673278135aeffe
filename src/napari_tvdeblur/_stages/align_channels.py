"""Moving each channel onto the first, by the image itself or by multicolour beads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.images import load
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur._registration.colour_shift import ColourShift, colour_shift
from napari_tvdeblur._registration.resampling import REACH, resampled
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.moves import Alignment
from napari_tvdeblur._stacks.survey import stack_positions
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._stages.windows import grid, read_details
from napari_tvdeblur._tile.stage import Frame

_SMALLEST_WINDOW = 24  # pixels a side
_ROOMY_WINDOW = 64  # likewise; if there is room for it, there are three windows a side and not two
_GLANCE = (32, 1e5)  # planes and voxels of a window, where shifts are only looked for
_MEASURE = (96, 1e6)  # likewise, where they are to be removed
_LARGEST_WINDOW = 384  # pixels a side
_MOST_REFERENCES = 3  # earlier channels that one is compared with
_PLAIN_SHIFT = 0.5  # voxels
_PLAIN_LOSS = 0.03  # of the channels' correlation
_APART = (
    "{name} lies {shift} from {reference}. Deconvolution makes that matter more, above all for colocalisation. "
    "To remove it, set align_channels to an image of multicolour beads, or to True."
)
_MOVED = "{name} lay {shift} from {reference}, {basis}, and was moved onto it."
_BY_BEADS = "as the beads show"
_BY_IMAGE = "if they show the same structures, which was assumed"
_UNRELATED = "{name} shares no structure with the channels before it, so it was not moved. Align it with beads."
_ONE_CHANNEL = info("not-aligned", "The channels were not aligned, since the image has only one (axis C).")
_OTHER_FIELD = warning(
    "beads-other-field",
    "The channels differ in magnification, and the beads cover a field of another size. Its middle was taken to be "
    "that of the image. If it is not, a shift remains.",
)


@dataclass(frozen=True)
class ChannelAlignment(Alignment, FittedStage):
    """As in a `ColourShift`, in voxels of a volume of that `shape` and with that `voxel`; its unknown sides are 0."""

    shift: tuple[float, ...]
    stretch: float
    shape: tuple[int, ...]
    voxel: tuple[float, ...]
    by_beads: bool

    axis, moment = "C", Moment.IMAGE
    methods = "Chromatic shift and magnification were measured by cross-correlation, and the channels registered."

    @classmethod
    def fit(cls, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        asked, image, k = fitting.settings.align_channels, fitting.image, fitting.channel
        if image.size("C") < 2 or not (asked or fitting.decides):
            return None, [_ONE_CHANNEL] * bool(asked)
        beads, shifts = fitting.shared.get(cls.axis, lambda: _measured(fitting))
        if (found := shifts[k]) is None:
            if beads is not None:
                raise ValueError(
                    f"The beads show no common spots in {_name(beads, k)}. They must shine in every channel."
                )
            return None, [info("not-aligned", _UNRELATED, name=_name(image, k))] * bool(asked)
        own = cls(tuple(found.shift.tolist()), found.stretch, *_geometry(beads or image), beads is not None)
        if asked:
            return own.reused(fitting)
        plain = found.loss > _PLAIN_LOSS and max(np.abs(found.shift).max(), own._stretched()) > _PLAIN_SHIFT
        note = warning("channel-shift", _APART, name=_name(image, k), shift=own._in_words(), reference=_name(image, 0))
        return None, [note] if plain else []

    def reused(self, fitting: Fitting) -> tuple[Self | None, list[Note]]:
        """In the voxels of this image."""
        shape, voxel = _geometry(fitting.image)
        zoom = np.array([old / new if old and new else 1.0 for old, new in zip(self.voxel, voxel, strict=True)])
        shift = np.where(np.greater(shape, 1), zoom * self.shift, 0.0)
        own = replace(self, shift=tuple(shift.tolist()), shape=shape, voxel=voxel)
        if not fitting.channel:
            return own, []
        name, reference = _name(fitting.image, fitting.channel), _name(fitting.image, 0)
        basis = _BY_BEADS if self.by_beads else _BY_IMAGE
        moved = info("channels-aligned", _MOVED, name=name, shift=own._in_words(), reference=reference, basis=basis)
        other_field = bool(self.stretch) and not np.allclose((zoom * self.shape)[1:], shape[1:], rtol=0.02)
        return own, [moved, *[_OTHER_FIELD] * other_field]

    def shifts(self, volume: tuple[int, ...], planes: np.ndarray) -> np.ndarray:
        return np.tile(self.shift, (len(planes), 1))

    def table(self) -> np.ndarray:
        return np.array(self.shift)

    @property
    def halo(self) -> tuple[int, ...]:
        lateral = (REACH + int(self._stretched()) + 1) * bool(self.stretch or any(self.shift[1:]))
        return (REACH * bool(self.shift[0]), lateral, lateral)

    def deliver(self, pixels: np.ndarray, frame: Frame) -> np.ndarray:
        """The fraction is left for the result, so that the solver sees the noise as it was recorded."""
        down, *across = self.fractions(frame.location)[0]
        places = zip(across, frame.location.start[1:], pixels.shape[2:], self.shape[1:], strict=True)
        lateral = [
            own + self.stretch * (np.arange(first, first + n) - (whole - 1) / 2) for own, first, n, whole in places
        ]
        return resampled(pixels, [down, *lateral], float(pixels.min()))

    def stored(self) -> dict[str, Any]:
        return {"alignment": vars(self)}

    @classmethod
    def from_record(cls, measured: Mapping[str, Any]) -> Self | None:
        if not (own := measured.get("alignment")):
            return None
        return cls(tuple(own["shift"]), own["stretch"], tuple(own["shape"]), tuple(own["voxel"]), own["by_beads"])

    def _stretched(self) -> float:
        """The pixels that the stretch adds at the rim."""
        return abs(self.stretch) * max(self.shape[1:]) / 2

    def _in_words(self) -> str:
        parts = zip(self.shift, "ZYX", self.shape, strict=True)
        shift = ", ".join(f"{each:+.2f} along {axis}" for each, axis, n in parts if n > 1) + " (in voxels)"
        return shift + (f", with a magnification that differs by {100 * self.stretch:+.2f} %," if self.stretch else "")


def _measured(fitting: Fitting) -> tuple[Dataset | None, list[ColourShift | None]]:
    """The beads, if there are any, and the shifts that they or else the image show."""
    beads = _beads(fitting)
    exposures = fitting.exposures if beads is None else Exposures((beads.data,), None, _layout(beads))
    return beads, _colour_shifts(exposures, _MEASURE if fitting.settings.align_channels else _GLANCE, fitting)


def _colour_shifts(exposures: Exposures, effort: tuple[int, float], fitting: Fitting) -> list[ColourShift | None]:
    """Of each channel from the first. One that has nothing in common with the first may have with another."""
    layout, planes = exposures.layout, min(effort[0], exposures.layout.frame[0])
    found: list[ColourShift | None] = [ColourShift(np.zeros(3), 0.0, 0.0), *[None] * (layout.size("C") - 1)]
    if min(layout.frame[1:]) < 2 * _SMALLEST_WINDOW:
        return found
    first, count = (layout.frame[0] - planes) // 2, 3 if min(layout.frame[1:]) >= 3 * _ROOMY_WINDOW else 2
    spans = (slice(first, first + planes), *(slice(0, n) for n in layout.frame[1:]))
    places = grid(spans, count, min(int((effort[1] / planes) ** 0.5), _LARGEST_WINDOW))
    middles = (np.array([[span.start + span.stop for span in each] for each in places]) - layout.frame) / 2
    details = cache(lambda channel: read_details(exposures, [channel], stack_positions(layout, 1)[0], places))
    for channel in range(1, len(found)):
        for reference, own in [(k, each) for k, each in enumerate(found[:channel]) if each][:_MOST_REFERENCES]:
            fitting.progress(channel / len(found))
            if step := colour_shift(details(reference), details(channel), middles):
                found[channel] = ColourShift(
                    own.shift + step.shift, own.stretch + step.stretch, max(own.loss, step.loss)
                )
                break
    return found


def _beads(fitting: Fitting) -> Dataset | None:
    asked, image = fitting.settings.align_channels, fitting.image
    if (given := load(asked) if isinstance(asked, str) else fitting.beads) is None:
        return None
    unnamed = "C" not in given.axes and len(given.axes) == len(image.axes)
    beads = as_dataset(given, image.axes if unnamed else None, None)
    if beads.size("C") != image.size("C"):
        raise ValueError(
            f"The beads have {beads.size('C')} channel(s) (axes {beads.axes}), but the image has {image.size('C')}."
        )
    if beads.channel_names != image.channel_names and sorted(beads.channel_names) == sorted(image.channel_names):
        raise ValueError(f"The beads have their channels in another order: {', '.join(beads.channel_names)}.")
    return beads


def _layout(image: Dataset) -> Layout:
    return Layout(image.axes, tuple(image.data.shape), image.size("Z") > 1)


def _geometry(image: Dataset) -> tuple[tuple[int, ...], tuple[float, ...]]:
    return _layout(image).frame, tuple(image.spacing.get(axis, 0.0) if axis in image.units else 0.0 for axis in "ZYX")


def _name(image: Dataset, channel: int) -> str:
    names = image.channel_names
    return (names[channel] if len(names) == image.size("C") else "") or f"Channel {channel + 1}"
