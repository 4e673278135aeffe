"""The pictures of a report, as 8-bit arrays with square pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from napari_tvdeblur._files.colours import WHITE, shown_colours
from napari_tvdeblur._report.excerpt import Excerpt
from napari_tvdeblur._report.resolution import unit_of
from napari_tvdeblur._tile.scaling import as_recorded
from napari_tvdeblur.psf._geometry import bright_part

SIDES = ("Before", "After")
_PLANE_SHAPE = (1, 1024, 1024)  # pixels (z, y, x) of a plane that are pictured
_VOLUME_SHAPE = (128, 384, 384)  # voxels of a volume
_TAILS_GAMMA = 0.3  # the display gamma that shows a PSF's faint tails
_LIMIT_QUANTILES = (0.001, 0.9995)  # of the values, that are shown as black and at full brightness
_MAX_MERGED = 6  # channels; there are no more colours that can be told apart
_MIN_WIDTH = 512  # pixels to which a picture is enlarged, by a whole factor
_MAX_STRETCH = 20  # the most that planes are shown further apart than pixels
_MAX_HEIGHT = 4096  # pixels beyond which a tall picture is not enlarged
_DETAIL_SHARE = 0.25  # of the picture's longer side
_MIN_DETAIL = 24  # pixels a side
_BAR_SHARE = 0.3  # of a picture's width, that its scale bar may take
_BAR_MARGIN = 0.03  # of a picture's width
_BAR_THICKNESS = 0.01  # likewise
_PRIMARIES = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}

Mark = tuple[float, float, float, float]
"""The left, top, right and bottom of a box in pixels, or of a line if it has no height."""


class Panel(NamedTuple):
    """`bar` is the length of the scale bar in the `pixels`, in words."""

    caption: str
    pixels: np.ndarray
    bar: str = ""


class Trace(NamedTuple):
    """One channel's values along the line of the profile, and its colour and limits in the pictures."""

    name: str
    colour: str
    limits: tuple[float, float]
    before: np.ndarray
    after: np.ndarray


@dataclass(frozen=True)
class Figure:
    """Each row has a panel before and one after. The profile is `length` long, in that `unit`."""

    rows: list[list[Panel]]
    traces: list[Trace]
    length: float
    unit: str
    legend: str


@dataclass(frozen=True, eq=False)
class View:
    """The same part of some channels, as (side, channel, z, y, x), with the `limits` that both sides are shown in."""

    part: Excerpt
    values: np.ndarray
    names: list[str]
    colours: list[str]
    limits: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Excerpt], size: Sequence[int] | None = None) -> "View":
        """About the place at which the first part has the most structure."""
        result = parts[0].result
        first = parts[0].widened(size or (_VOLUME_SHAPE if result.layout.volume else _PLANE_SHAPE))
        parts = [each.at(first.start, first.shape) for each in parts[:_MAX_MERGED]]
        before, after = (np.concatenate(list(map(read, parts))) for read in (Excerpt.before, Excerpt.after))
        values = np.stack([np.where(np.isfinite(before), before, after), after])
        if len(after) == 3 == result.layout.colours:
            limits = (0.0, 255.0) if result.source.data.dtype == np.uint8 else _limits(values)
            return cls(first, values, [*_PRIMARIES], [*_PRIMARIES.values()], np.array([limits] * 3))
        tints = shown_colours(result.source) if len(parts) > 1 else None
        owners = [each for each in parts for _ in range(result.layout.colours)[each.colours]]
        colours = [tints[each.channel] if tints else WHITE for each in owners]
        limits_by_channel = np.array([_limits(each) for each in values.swapaxes(0, 1)])
        return cls(first, values, [each.name for each in owners], colours, limits_by_channel)

    @property
    def shares(self) -> np.ndarray:
        """The values, from 0 to 1 between their limits."""
        low, high = self.limits.T[..., None, None, None].astype(np.float32)
        return np.asarray(np.clip((self.values - low) / (high - low), 0, 1))

    def focus(self) -> tuple[int, int, int]:
        """The voxel amid the most detail."""
        grey = self.shares[1].mean(axis=0)
        z = int(grey.std(axis=(1, 2)).argmax())
        side, slopes = self.detail_side, ndimage.gaussian_gradient_magnitude(grey[z], 1)
        y, x = np.unravel_index(ndimage.gaussian_filter(slopes, side / 4, mode="constant").argmax(), slopes.shape)
        return z, int(y), int(x)

    @property
    def detail_side(self) -> int:
        frame = self.values.shape[-2:]
        return min(max(round(_DETAIL_SHARE * max(frame)), _MIN_DETAIL), *frame)

    def panels(self, where: str, cut: tuple[int | slice, ...], mark: Mark | None = None) -> list[Panel]:
        """Before and after, of the (z, y, x) `cut`. One that keeps z is a view from the side."""
        spacing, tints = self.part.result.spacing, np.array([list(bytes.fromhex(each)) for each in self.colours])
        down = "Z" if isinstance(cut[0], slice) else "Y"
        stretch = spacing[down] / spacing["X"] if {down, "X"} <= spacing.keys() else 1.0
        shares = replace(self, values=self.values[:, :, *(_kept(each) for each in cut)]).shares
        merged = np.tensordot(shares.squeeze(2 if down == "Y" else 3), tints, (1, 0))
        bar = spacing.get("X", 1.0), unit_of(self.part.result, "X")
        return [
            _panel(", ".join(filter(None, [side, where])), rgb, stretch, bar, mark)
            for side, rgb in zip(SIDES, merged, strict=True)
        ]


def figure_of(parts: Sequence[Excerpt]) -> Figure:
    """The channels merged: from above, in an enlarged detail, from the side, and along a line through the detail."""
    view, result = View.of(parts), parts[0].result
    (z, y, x), side, (depth, *frame) = view.focus(), view.detail_side, view.values.shape[2:]
    top, left = (int(np.clip(middle - side // 2, 0, n - side)) for middle, n in zip((y, x), frame, strict=True))
    rows, columns = slice(top, top + side), slice(left, left + side)
    inner = view.shares[1, :, z, rows, columns][:, side // 4 : side - side // 4]
    y = top + side // 4 + int(inner.std(axis=2).sum(axis=0).argmax())
    panels = [
        view.panels("", np.s_[z, :, :], (left, top, left + side, top + side)),
        view.panels("detail", (z, rows, columns), (0, y - top + 0.5, side, y - top + 0.5)),
    ]
    if depth > 1:
        panels.append(view.panels("from the side", np.s_[:, y, :]))
    traces = [
        Trace(name, colour, tuple(limits), *view.values[:, k, z, y, columns])
        for k, (name, colour, limits) in enumerate(zip(view.names, view.colours, view.limits.tolist(), strict=True))
    ]
    legend = _legend(view, z, panels, len(parts))
    return Figure(panels, traces, (side - 1) * result.spacing.get("X", 1.0), unit_of(result, "X"), legend)


def _legend(view: View, z: int, panels: Sequence[Sequence[Panel]], channels: int) -> str:
    result, (first, top, left), (depth, height, width) = view.part.result, view.part.start, view.part.shape
    where = [f"plane {first + z + 1} of {result.layout.frame[0]}"] if result.layout.frame[0] > 1 else []
    where += [
        f"{'time point' if axis == 'T' else 'plane'} {span.start + 1} of {n}"
        for axis, span, n in zip(result.axes, view.part.region, result.layout.shape, strict=True)
        if n > 1 and axis in "TZQ" and axis not in result.layout.spatial
    ]
    if (height, width) != result.layout.frame[1:]:
        where.append(f"a region of {width} × {height} pixels at x = {left}, y = {top}")
    if channels > _MAX_MERGED:
        where.append(f"the first {_MAX_MERGED} of {channels} channels")
    return (
        f"The image before and after restoration{f''' ({'; '.join(where)})''' if where else ''}, with the same linear "
        "contrast on both sides. The boxed region is enlarged below, and the profile runs between the two marks at its "
        f"edges.{' The view from the side (XZ) passes through that line.' * (depth > 1)} "
        f"Scale bars: {panels[0][0].bar}, and {panels[1][0].bar} in the detail."
    )


def checks_of(part: Excerpt) -> list[Panel]:
    """One channel before and after, what its result leaves unexplained, and its PSF."""
    view = View.of([part])
    (z, y, _), (before, after), part = view.focus(), view.values, view.part
    residual = ((before - as_recorded(after, part.parameters)) * (1 - part.spared())).mean(axis=0, keepdims=True)
    reach = 4 * float(residual.std()) or 1.0
    rest = View(part, np.stack([residual] * 2), [""], [WHITE], np.array([(-reach, reach)]))
    cuts: list[tuple[str, tuple[int | slice, ...]]] = [("", np.s_[z, :, :]), ("from the side", np.s_[:, y, :])]
    panels = []
    for where, cut in cuts[: 1 + (part.shape[0] > 1)]:
        caption = ", ".join(filter(None, ["Residual", where, f"±{reach:.3g}"]))
        panels += [*view.panels(where, cut), rest.panels(where, cut)[0]._replace(caption=caption)]
    return [*panels, *_psf_panels(part)] if part.parameters.deblurs else panels


def _psf_panels(part: Excerpt) -> list[Panel]:
    psf = bright_part(part.parameters.blurs[0].psf)
    z, y, _ = np.unravel_index(psf.argmax(), psf.shape)
    shown = (psf.clip(0) / psf.max()) ** _TAILS_GAMMA
    view = View(part, np.stack([shown[None]] * 2), [""], [WHITE], np.array([(0.0, 1.0)]))
    cuts: dict[str, tuple[int | slice, ...]] = {
        "PSF, with its faint tails brightened": (int(z), slice(None), slice(None)),
        "PSF from the side": (slice(None), int(y), slice(None)),
    }
    return [view.panels("", cut)[0]._replace(caption=name) for name, cut in list(cuts.items())[: 1 + (len(psf) > 1)]]


def _kept(index: int | slice) -> slice:
    return index if isinstance(index, slice) else slice(index, index + 1)


def _limits(values: np.ndarray) -> tuple[float, float]:
    """They suit both sides, which lie along the first axis."""
    lows, highs = np.quantile(values.reshape(len(values), -1), _LIMIT_QUANTILES, axis=1)
    low, high = float(lows.min()), float(highs.max())
    return low, high if high > low else max(float(values.max()), low + 1)


def _panel(caption: str, rgb: np.ndarray, stretch: float, pixel: tuple[float, str], mark: Mark | None) -> Panel:
    """`stretch` is a pixel's height over its width, and `pixel` that width with its unit."""
    rows, columns, stretch = *rgb.shape[:2], min(stretch, _MAX_STRETCH)
    zoom = max(min(math.ceil(_MIN_WIDTH / columns), int(_MAX_HEIGHT / (rows * stretch))), 1)
    width, height = zoom * columns, max(round(zoom * rows * stretch), 1)
    picture = Image.fromarray(np.rint(rgb).clip(0, 255).astype(np.uint8))
    picture = picture.resize((width, height), Image.Resampling.NEAREST)
    draw, margin, thickness = ImageDraw.Draw(picture), _BAR_MARGIN * width, math.ceil(_BAR_THICKNESS * width)
    if mark:
        left, top, right, bottom = np.multiply(mark, (zoom, height / rows) * 2).tolist()
        if top < bottom:
            draw.rectangle((left, top, right - 1, bottom - 1), outline="white", width=math.ceil(thickness / 3))
        else:  # only its ends, so that it hides nothing
            for start, end in ((left, left + 2 * margin), (right - 2 * margin, right)):
                draw.line((start, top, end, top), "white", math.ceil(thickness / 2))
    length = _round_below(_BAR_SHARE * columns * pixel[0])
    right, bottom = round(width - margin), round(height - min(margin, height / 8))
    box = np.array([right - round(zoom * length / pixel[0]), bottom - thickness, right - 1, bottom - 1])
    draw.rectangle(np.add(box, (-1, -1, 1, 1)).tolist(), "black")  # so that it shows on a bright ground
    draw.rectangle(box.tolist(), "white")
    return Panel(caption, np.asarray(picture), f"{length:g} {pixel[1]}")


def _round_below(length: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(length))
    return max((each * power for each in (2, 5) if each * power <= length), default=power)
