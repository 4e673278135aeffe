"""A PSF averaged from an image of fluorescent beads."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, spatial

from napari_tvdeblur._checks import check_count, check_memory, check_spacing
from napari_tvdeblur.psf._bead_size import without_bead
from napari_tvdeblur.psf._geometry import as_real, half_maximum_widths, normalised
from napari_tvdeblur.psf._measured import core_centre, mend, robust_deviation, window

_MAX_BEADS = 200  # that are averaged
# These three distances are in full widths at half maximum.
_CORE_RADIUS = 1.25  # of a bead's core, which must lie within the image
_MIN_SEPARATION = 2.5  # a bead with a nearer neighbour counts as clumped
_REACH = 4.0  # of the PSF that is cut out around each bead


@dataclass(frozen=True)
class Beads:
    psf: np.ndarray
    positions: np.ndarray
    rejected: dict[str, int]


def from_beads(
    image: Any,
    *,
    spacing: Mapping[str, float] | None = None,
    shape: Sequence[int] | None = None,
    diameter: float | None = None,
) -> np.ndarray:
    """Average the isolated beads of a 2-D or 3-D image into a PSF on the same voxels.

    Clumps, saturated beads and those cut by the frame are left out.

    Parameters
    ----------
    image : array_like or Dataset
        Several beads.
    spacing : dict, optional
        Voxel size by axis letter. It keeps the search from smoothing across coarse axes.
    shape : sequence of int, optional
        Size in voxels; chosen from the beads' width unless given.
    diameter : float, optional
        The beads' own, in micrometres, which is then divided out. It needs `spacing`.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> from scipy import ndimage
    >>> beads = np.zeros((96, 96))
    >>> beads[24::48, 24::48] = 1e4
    >>> image = np.random.default_rng(0).poisson(ndimage.gaussian_filter(beads, 1.5) + 10)
    >>> tv.psf.from_beads(image, shape=(15, 15)).shape
    (15, 15)
    """
    return average_beads(image, spacing, shape, diameter).psf


def average_beads(
    image: Any,
    spacing: Mapping[str, float] | None = None,
    shape: Sequence[int] | None = None,
    diameter: float | None = None,
) -> Beads:
    raw = as_real(image, "The bead image")
    if shape is not None and np.shape(shape) != (raw.ndim,):
        raise ValueError(f"shape must have {raw.ndim} sizes, like the bead image, not {shape!r}.")
    light = raw - np.median(raw)
    voxel = np.array([check_spacing(spacing).get(axis, 1.0) for axis in "ZYX"[-raw.ndim :]])
    peaks, widths = _find_peaks(light, np.maximum(voxel[-1] / voxel, 0.5).clip(max=1))
    faults = _faults(raw, light, peaks, widths)
    rejected = dict(Counter(filter(None, faults)))
    usable = [index for index, fault in enumerate(faults) if not fault][:_MAX_BEADS]
    if not usable:
        reasons = ", ".join(f"{count} {fault}" for fault, count in rejected.items())
        raise ValueError(f"No usable bead was found ({reasons}). Image sparser beads, without saturation.")
    centres = np.array([_centre(light, peaks[index], widths) for index in usable])
    sizes = np.array(raw.shape if shape is None else [check_count("Each size in shape", n) for n in shape])
    check_memory("A PSF of that shape", 64.0 * np.prod(sizes, dtype=float), "Give a smaller shape.")
    reach = np.minimum(np.ceil(_REACH * widths).astype(int), sizes // 2)
    psf = without_bead(mend(_average(light, centres, peaks, reach, widths))[0], diameter, spacing)
    return Beads(normalised(psf) if shape is None else _fitted(psf, sizes), centres, rejected)


def _find_peaks(light: np.ndarray, smoothing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bead positions, brightest first, and the typical widths."""
    smooth = ndimage.gaussian_filter(light, smoothing)
    noise = robust_deviation(smooth)
    candidates = np.argwhere((smooth == ndimage.maximum_filter(smooth, 3)) & (smooth > 8 * noise))
    heights = smooth[tuple(candidates.T)]
    # A hot pixel is far brighter than its surroundings; a bead is not.
    real = light[tuple(candidates.T)] < 0.8 * heights * np.prod(2.5 * smoothing)
    candidates, heights = candidates[real], heights[real]
    if not len(candidates):
        raise ValueError("No bead was found: nothing in the image rises clearly above the noise.")
    order = np.argsort(-heights, kind="stable")[: 20 * _MAX_BEADS]
    candidates = candidates[order][heights[order] > 0.05 * heights[order[:3]].min()]
    bright = candidates[smooth[tuple(candidates.T)] > 0.4 * heights[order[:3]].min()]
    widths = np.median([half_maximum_widths(smooth, peak) for peak in bright[:50]], axis=0)
    keep = np.ones(len(candidates), bool)
    for first, second in spatial.KDTree(candidates / widths).query_pairs(_REACH):
        near = np.linalg.norm((candidates[first] - candidates[second]) / widths) < 0.75
        # Faint maxima around a bead are its own rings and side lobes.
        if near or smooth[tuple(candidates[second])] < 0.25 * smooth[tuple(candidates[first])]:
            keep[second] = False
    return candidates[keep], widths


def _around(peak: np.ndarray, reach: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(max(int(p - r), 0), int(p + r) + 1) for p, r in zip(peak, np.ceil(reach), strict=True))


def _faults(raw: np.ndarray, light: np.ndarray, peaks: np.ndarray, widths: np.ndarray) -> list[str | None]:
    """Why each bead cannot be used, or None."""
    nearest = spatial.KDTree(peaks / widths).query(peaks / widths, k=2)[0][:, 1]
    margin = np.minimum(peaks, np.array(raw.shape) - 1 - peaks)
    ceiling = raw.max()
    faults: list[str | None] = []
    for peak, room, distance in zip(peaks, margin, nearest, strict=True):
        if (room < _CORE_RADIUS * widths).any():
            faults.append("cut by the frame")
        elif np.count_nonzero(raw[_around(peak, widths)] == ceiling) > 2:
            faults.append("saturated")
        else:
            faults.append("clumped" if distance < _MIN_SEPARATION else None)
    # Beads too close to tell apart show as one that is too wide or too bright.
    left = [index for index, fault in enumerate(faults) if not fault]
    if left:
        spots = [light[_around(peaks[index], _CORE_RADIUS * widths)] for index in left]
        spreads = np.array([_spread(spot, widths) for spot in spots])
        totals = np.array([spot.sum() for spot in spots])
        odd = (spreads > 1.15 * np.quantile(spreads, 0.3)) | (totals > 2.5 * np.median(totals))
        for index in np.array(left)[odd]:
            faults[index] = "clumped"
    return faults


def _spread(spot: np.ndarray, widths: np.ndarray) -> float:
    """The extent of a spot's core along its longest direction."""
    smooth = ndimage.gaussian_filter(spot, 0.7)
    core = np.maximum(smooth - 0.25 * smooth.max(), 0).ravel()
    points = np.indices(spot.shape).reshape(spot.ndim, -1) / widths[:, None]
    return float(np.linalg.eigvalsh(np.cov(points, aweights=core, ddof=0))[-1] ** 0.5)


def _centre(light: np.ndarray, peak: np.ndarray, widths: np.ndarray) -> np.ndarray:
    region = _around(peak, _CORE_RADIUS * widths)
    return core_centre(ndimage.gaussian_filter(light[region], 0.7)) + np.array([s.start for s in region])


def _average(
    light: np.ndarray, centres: np.ndarray, peaks: np.ndarray, reach: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """The brightness-weighted mean of aligned beads, each without the voxels nearer to another bead."""
    owners = spatial.KDTree(peaks / widths)
    total, weight = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1)
    for centre in centres:
        region = _around(centre, reach + 2)
        corner = np.array([span.start for span in region])
        voxels = np.moveaxis(np.indices(light[region].shape), 0, -1) + corner
        own = owners.query(voxels / widths)[1] == owners.query(centre / widths)[1]
        seen = window(own.astype(float), centre - corner, reach, order=1) > 0.999
        total += seen * window(light[region], centre - corner, reach)
        weight += seen * light[_around(centre, widths)].sum()
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)


def _fitted(psf: np.ndarray, shape: np.ndarray) -> np.ndarray:
    placed = window(psf, np.array(psf.shape) // 2, shape // 2, order=0)[tuple(slice(n) for n in shape)]
    return placed / placed.sum()
