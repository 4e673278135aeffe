"""An image with what its file or layer says about it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_tvdeblur._notes import Note

MICROMETER = "micrometer"
SECOND = "second"
PHOTO_FIELDS = ("icc_profile", "exif", "dpi", "white")


@dataclass(frozen=True, eq=False)
class Dataset:
    """An image with what its file or layer says about it. Restoring functions accept it as `image`.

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
