"""Whether an image plainly has another cut-off than its stated optics give."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_tvdeblur._cutoff.fit import Expected, Model, SpectrumFitter, best_of
from napari_tvdeblur._cutoff.ring_spectrum import ring_spectrum
from napari_tvdeblur._cutoff.search import is_scene, plane_fit

_TOLERATED = (0.7, 1.0, 1.25)  # times the stated cut-off; real optics mostly fall short of it
_MIN_FACTOR = 1.4  # between the two cut-offs, that is worth a warning
_MIN_LEAD = 2.5  # in log posterior; right optics stay below 1


def other_cutoff(samples: Sequence[np.ndarray], stated: float, kind: str, pulse: Callable[[], None]) -> float | None:
    """The one that these planes show, in cycles per pixel, if not even a smooth specimen explains them otherwise."""
    if (spectrum := ring_spectrum(samples)) is None:
        return None
    fitter = SpectrumFitter(spectrum, Expected(), pulse)
    free = plane_fit(fitter, [kind])
    shown = math.exp(free.parameters.lateral)
    if 1 / _MIN_FACTOR < shown / stated < _MIN_FACTOR or not is_scene(free, samples[0][0]):
        return None
    tied = best_of(
        fitter.fit(Model(kind, soft=True, tied=True), lateral=stated * factor, softness=softness)
        for factor in _TOLERATED
        for softness in (0.3, 0.3 / shown)
    )
    return shown if free.lead_over(tied) > _MIN_LEAD else None
