"""An image with what its file or layer says about it."""

from dataclasses import dataclass, field, replace
from operator import index
from pathlib import Path
from typing import Any

from napari_tvdeblur._notes import Note

MICROMETER = "micrometer"
SECOND = "second"
PHOTO_FIELDS = ("icc_profile", "exif", "dpi", "white")


@dataclass(frozen=True, eq=False)
class Dataset:
    """An image with what its file or layer says about it. Restoring functions accept it as `image`.

    Index it like its `data`, with slices and whole numbers, to get a part that keeps the optics, the spacing and the
    channel names: ``image[..., 100:228, 100:228]``.

    Attributes
    ----------
    data
        The pixels: a dask array where the format allows, otherwise NumPy.
    axes
        One letter of ``TCZYXSQ`` per dimension.
    spacing, translation
        Step and origin by axis letter, for the axes where they are known.
    units
        Unit of those numbers by axis letter, such as ``"micrometer"`` or ``"second"``.
    channel_names
        One name per channel, or empty.
    icc_profile
        The colour profile of a photo.
    record
        How the image was restored, if this package wrote it.
    notes
        What was assumed while reading.
    series, series_index
        The names of all images in the file, and which of them this is.
    optics
        One dict per channel with what the file states: ``kind``, and arguments of `psf.widefield` and `psf.confocal`.
    channel_colours
        One ``RRGGBB`` per channel, which is empty where the file gives none.
    deconvolved
        Whether the file says that it was deconvolved already.
    files
        Further files that belong to the image, and that no output may replace.
    exif
        What a camera recorded about a photo.
    dpi
        The pixels per inch of a scan or a print, across and down.
    white
        The value that stands for white, in a picture that has fewer bits than its type.
    """

    data: Any
    axes: str
    spacing: dict[str, float] = field(default_factory=dict)
    translation: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    channel_names: tuple[str, ...] = ()
    icc_profile: bytes | None = field(default=None, repr=False)
    record: dict[str, Any] | None = field(default=None, repr=False)
    notes: tuple[Note, ...] = ()
    path: Path | None = None
    series: tuple[str, ...] = ()
    series_index: int = 0
    optics: tuple[dict[str, Any], ...] = ()
    channel_colours: tuple[str, ...] = field(default=(), repr=False)
    deconvolved: bool = False
    files: tuple[Path, ...] = field(default=(), repr=False)
    exif: bytes | None = field(default=None, repr=False)
    dpi: tuple[float, float] | None = field(default=None, repr=False)
    white: int | None = field(default=None, repr=False)

    def size(self, letter: str) -> int:
        """The length of an axis, or 1 if there is no such axis."""
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    def __getitem__(self, key: Any) -> "Dataset":
        parts = _by_dimension(key, self.axes)
        picked = [range(n)[part] for n, part in zip(self.data.shape, parts, strict=True)]
        kept = [(axis, span) for axis, span in zip(self.axes, picked, strict=True) if isinstance(span, range)]
        spans = dict(kept)
        if not {"Y", "X"} <= spans.keys():
            raise ValueError(f"A part of an image keeps Y and X, so give slices for them. The axes are {self.axes}.")
        if empty := [axis for axis, span in kept if not span or span.step < 0]:
            raise ValueError(f"The slice along {empty[0]} is empty or runs backward. The shape is {self.data.shape}.")
        steps = {axis: self.spacing.get(axis, 1) for axis in spans if axis in "TZYX"}
        origin = {axis: self.translation.get(axis, 0) + spans[axis].start * step for axis, step in steps.items()}
        channels = picked[self.axes.index("C")] if "C" in self.axes else 0

        def own(values: tuple[Any, ...]) -> tuple[Any, ...]:
            numbers = channels if isinstance(channels, range) else [channels]
            return tuple(values[k] for k in numbers) if len(values) == self.size("C") else values

        return replace(
            self,
            data=self.data[parts],
            axes="".join(axis for axis, _ in kept),
            spacing={a: step * spans[a].step for a, step in steps.items() if a in self.spacing or spans[a].step > 1},
            translation={axis: start for axis, start in origin.items() if start or axis in self.translation},
            units={axis: unit for axis, unit in self.units.items() if axis in spans},
            channel_names=own(self.channel_names),
            channel_colours=own(self.channel_colours),
            optics=own(self.optics),
            icc_profile=self.icc_profile if len(spans.get("S", "S")) == self.size("S") else None,
            dpi=self.dpi and (self.dpi[0] / spans["X"].step, self.dpi[1] / spans["Y"].step),
        )

    __iter__ = None  # or Python would take it for a sequence, since it can be indexed


def _by_dimension(key: Any, axes: str) -> tuple[int | slice, ...]:
    parts = list(key) if isinstance(key, tuple) else [key]
    given = [part for part in parts if part is not Ellipsis]
    if len(given) > len(axes) or len(parts) > len(given) + 1:
        raise ValueError(f"There are too many indices for the axes {axes}.")
    gap = next((k for k, part in enumerate(parts) if part is Ellipsis), len(parts))
    given[gap:gap] = [slice(None)] * (len(axes) - len(given))
    try:
        return tuple(part if isinstance(part, slice) else index(part) for part in given)
    except TypeError:
        raise ValueError(f"An image is cropped with slices and whole numbers, one for each of {axes}.") from None
