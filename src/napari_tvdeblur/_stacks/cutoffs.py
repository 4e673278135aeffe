"""Reading the parts of a channel that show best where its optics cut off."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_tvdeblur._blind.families import soft
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.selection import Selection, select_blur
from napari_tvdeblur._cutoff.fit import Expected
from napari_tvdeblur._cutoff.focus import comes_into_focus
from napari_tvdeblur._cutoff.search import SMALLEST_SAMPLE, Cutoff, find_cutoff
from napari_tvdeblur._measure.repair.flaws import without_fills
from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stacks.axes import with_depth
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.survey import richest_volumes

_VOLUME = (64, 128, 128)  # voxels of a sample
_PLANE = (1, 640, 640)  # likewise


def cutoff_of(exposures: Exposures, channel: int, expected: Expected, pulse: Callable[[], None]) -> Cutoff | None:
    """That of the z-stack if it shows one, and else that of its planes. None without noise, or if it is too small."""
    sizes = (_VOLUME, _PLANE) if exposures.layout.frame[0] >= SMALLEST_SAMPLE[0] else (_PLANE,)
    found = []
    for size in sizes:
        if cutoff := find_cutoff(_samples(exposures, channel, size), expected, pulse):
            found.append(cutoff)
            if cutoff.is_clear:
                break
    return max(found, key=lambda each: each.strength, default=None)


def selection_in(
    planes: Exposures, picture: Picture, kind: str, size: int | None, progress: Progress, varying: bool = True
) -> Selection:
    """As `select_blur`, but soft optics are looked for in all three dimensions of a z-stack's first channel."""
    if kind == soft.FAMILY.kind and planes.layout.size("Z") > 1:
        volume = replace(planes, layout=replace(planes.layout, volume=True))
        if cutoff := cutoff_of(volume, 0, Expected(), lambda: progress(0)):
            return Selection(soft.soft_estimate(picture, cutoff))
    return select_blur(picture, kind, size, progress, varying)


def is_depth(exposures: Exposures, pulse: Callable[[], None]) -> bool:
    """Whether the unnamed axis before Y is, in any channel, blurred as only the depth of a z-stack is."""
    layout = replace(exposures.layout, axes=with_depth(exposures.layout.axes), volume=True)
    for channel in range(layout.size("C") if layout.frame[0] >= SMALLEST_SAMPLE[0] else 0):
        if (samples := _samples(replace(exposures, layout=layout), channel, _VOLUME)) and comes_into_focus(samples):
            cutoff = find_cutoff(samples, Expected(), pulse, unnamed=True)
            if cutoff and cutoff.is_clear:
                return True
    return False


def plane_samples(exposures: Exposures, channel: int) -> list[np.ndarray]:
    return _samples(exposures, channel, _PLANE)


def _samples(exposures: Exposures, channel: int, size: tuple[int, int, int]) -> list[np.ndarray]:
    """Without the edges of padding and of masks, which no optics have blurred."""
    if np.less(exposures.layout.frame[1:], SMALLEST_SAMPLE[1:]).any():
        return []
    windows = (window[None] for _, window in richest_volumes(exposures, channel, size))
    return [filled(without_fills(each).frame, 0.0)[0] for each in windows if not np.isnan(each).all()]
