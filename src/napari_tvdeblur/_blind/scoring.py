"""Whether undoing a kernel makes the picture better, under which gamma, and how exact the kernel is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._blind.code_length import CodeLength
from napari_tvdeblur._blind.descent.multistart import at_level
from napari_tvdeblur._blind.kernel_geometry import centred, extent, odd
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import RATIO, Pyramid, level_for
from napari_tvdeblur._threads import side_by_side

_SCORED_EXTENT = 24  # pixels; longer kernels are scored on a smaller copy


@dataclass(frozen=True)
class KernelScore:
    """The code length's `gains` on a fine and a coarser level, under the `gamma` that suits the kernel best."""

    gains: tuple[float, ...]
    gamma: float

    @property
    def gain(self) -> float:
        """A real kernel may fail on the finest detail, and still do much good."""
        return max(self.gains)


def kernel_scores(picture: Picture, psfs: Sequence[np.ndarray]) -> list[KernelScore]:
    """One for each of `psfs`. They are scored on the same levels, so that their gains can be compared."""
    longest = max(extent(psf) for psf in psfs)
    fine = level_for(longest, _SCORED_EXTENT, 2)
    levels = (fine, 2 if fine < 2 else 3)
    kernels = [[at_level(centred(psf), level) for level in levels] for psf in psfs]

    def scores(pyramid: Pyramid) -> list[KernelScore]:
        scorers = [CodeLength(pyramid, level, odd(longest / RATIO**level + 4), wary=True) for level in levels]
        return [KernelScore(tuple(map(CodeLength.gain, scorers, copies)), pyramid.gamma) for copies in kernels]

    by_kernel = zip(*side_by_side(scores, picture.pyramids), strict=True)
    return [max(own, key=lambda each: sum(each.gains)) for own in by_kernel]
