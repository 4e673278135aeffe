"""Defocus from the spacing of the spectrum's rings alone.

A real lens leaves rings far shallower than an ideal disc's, so the disc's spectrum can fit worse than no
blur. Their positions still follow ``−sin(2 · radius · frequency)``.
"""

import numpy as np

from napari_tvdeblur._measure.spectrum import Periodogram

_RADII = np.geomspace(4.5, 20, 120)
_FIRST, _LAST = 2.6, 11.5  # radius · frequency around the first three dark rings
_SECTORS = 6
_LEAST_FALL = 6.0  # in log power across those rings; sharp scenes fall by 4 to 5


def ring_spacing(spectrum: Periodogram) -> tuple[float, float]:
    """The radius whose rings match best, and the depth in log power that most directions agree on."""
    ring = np.rint(spectrum.radius * spectrum.size / (2 * np.pi)).astype(int)
    sector = (np.arctan2(spectrum.rows, spectrum.columns) % np.pi / np.pi * _SECTORS).astype(int) % _SECTORS
    cell, cells = (ring * _SECTORS + sector).ravel(), (ring.max() + 1) * _SECTORS
    total = np.bincount(cell, np.log(spectrum.power + 1e-30).ravel(), cells)
    profiles = (total / np.maximum(np.bincount(cell, minlength=cells), 1)).reshape(-1, _SECTORS)
    frequency = np.arange(len(profiles)) * 2 * np.pi / spectrum.size
    best = 0.0, 0.0
    for radius in _RADII:
        phase = radius * frequency
        band = (phase > _FIRST) & (phase < _LAST)
        fall = profiles[max(int(np.searchsorted(phase, 1.5)), 3)] - profiles[band][-1]
        if band.sum() < 15 or fall.min() < max(_LEAST_FALL, 0.7 * fall.max()):
            continue
        design = np.column_stack([-np.sin(2 * phase[band]), np.vander(phase[band] / _LAST, 4)])
        depth = float(np.quantile(np.linalg.lstsq(design, profiles[band])[0][0], 0.25))
        best = max(best, (depth, float(radius)))
    # A best match at the end of the scan is a slope, not a ring.
    return (best[1], best[0]) if best[1] > _RADII[3] else (1.0, 0.0)
