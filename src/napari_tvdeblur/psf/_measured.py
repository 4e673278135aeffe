"""Mending a measured PSF: background, noise, position and voxel size."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_tvdeblur._checks import check_spacing
from napari_tvdeblur.psf._bead_size import check_unresolved, without_bead
from napari_tvdeblur.psf._geometry import as_real, normalised, resampled, trimmed, zoom_factors

_SIGNIFICANT = 3  # standard deviations of the noise
_MAX_CENTRE_OFFSET = 1.5  # voxels; further from the array's middle, a PSF counts as off centre
UNWRAPPED = "its origin was moved from the corner to the middle"


def prepare(
    measured: Any,
    *,
    spacing: Mapping[str, float] | None = None,
    target_spacing: Mapping[str, float] | None = None,
    diameter: float | None = None,
) -> np.ndarray:
    """Turn the image of one bead into a PSF: background off, centred, trimmed, resampled, summing to 1.

    Parameters
    ----------
    measured : array_like or Dataset
        One bead, in 2-D or 3-D.
    spacing, target_spacing : dict, optional
        Its voxel size and that of the image, by axis letter. It is resampled along the axes that both have.
    diameter : float, optional
        The bead's own, in micrometres, which is then divided out. It needs `spacing`.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> bead = 1000 * np.pad(tv.psf.gaussian(1.5), 9) + 100
    >>> round(float(tv.psf.prepare(bead).sum()), 6)
    1.0
    """
    if target_spacing and not spacing:
        raise ValueError("To resample to target_spacing, give the PSF's own voxel size as spacing.")
    kernel = without_bead(mend(as_real(measured))[0], diameter, spacing)
    factors = zoom_factors(kernel.ndim, check_spacing(spacing), check_spacing(target_spacing, "target_spacing"))
    return resampled(kernel, factors)


def looks_measured(kernel: np.ndarray) -> bool:
    """Whether `kernel` has negative values or a background, or lies away from its origin."""
    if not kernel.any():
        return False
    if has_background(kernel) or is_wrapped(kernel):
        return True
    origin = np.array(kernel.shape) // 2
    return (
        min(np.abs(c - origin).max() for c in (core_centre(kernel), ndimage.center_of_mass(kernel)))
        > _MAX_CENTRE_OFFSET
    )


def has_background(kernel: np.ndarray) -> bool:
    """Negative values count too, since they are the noise of a background that was subtracted."""
    return bool(kernel.min() < -1e-9 * kernel.max() or _background(kernel)[0] * kernel.size > 0.02 * kernel.sum())


def is_wrapped(kernel: np.ndarray) -> bool:
    """Whether the origin is at index 0, as FFTs have it, so that the bright core lies split among the corners."""
    core = np.maximum(kernel - kernel.min() - 0.1 * np.ptp(kernel), 0)
    if np.count_nonzero(core) < 3:
        return False  # two dots at opposite ends are as likely a double image
    points = np.indices(core.shape).reshape(core.ndim, -1)
    as_is, unwrapped = (
        np.trace(np.cov(points, aweights=each.ravel(), ddof=0)) for each in (core, np.fft.fftshift(core))
    )
    centre = np.array(ndimage.center_of_mass(np.fft.fftshift(core))) - np.array(core.shape) // 2
    return bool(unwrapped < 0.25 * as_is and (np.abs(centre) <= np.maximum(np.array(core.shape) / 8, 1)).all())


def mend(kernel: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The mended kernel, and what changed."""
    if wrapped := is_wrapped(kernel):
        kernel = np.fft.fftshift(kernel)
        if not looks_measured(kernel):
            return normalised(kernel), [UNWRAPPED]
    level, noise = _background(kernel)
    light = _without_noise(kernel - level, noise)
    if not light.any():
        raise ValueError("The PSF is all zero, or nothing in it rises above its background.")
    centre = core_centre(light)
    shift = np.array(kernel.shape) // 2 - centre
    reach = np.ceil(np.maximum(centre, np.array(kernel.shape) - 1 - centre) - 1e-6).astype(int)
    mended = normalised(trimmed(np.maximum(window(light, centre, reach), 0), 1e-4))
    check_unresolved(mended)
    changes = {
        UNWRAPPED: wrapped,
        f"background of {level:.4g} removed": abs(level) * kernel.size > 1e-3 * light.sum(),
        "noise and negative values removed": noise > 0 or kernel.min() < level,
        f"centred by ({', '.join(f'{s:+.1f}' for s in shift)}) voxels": np.abs(shift).max() >= 0.05,
        f"trimmed to {' × '.join(map(str, mended.shape))}": mended.size < kernel.size,
    }
    return mended, [change for change, happened in changes.items() if happened]


def core_centre(spot: np.ndarray) -> np.ndarray:
    """The centroid of a spot's bright core, which tails and noise hardly move."""
    return np.array(ndimage.center_of_mass(np.maximum(spot - 0.25 * spot.max(), 0)))


def robust_deviation(values: np.ndarray) -> float:
    """The standard deviation of the background, from the median absolute deviation."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def window(image: np.ndarray, centre: np.ndarray, reach: Sequence[int] | np.ndarray, order: int = 3) -> np.ndarray:
    """The part of `image` within `reach` of a fractional `centre`; zero beyond the frame."""
    return ndimage.affine_transform(
        image, np.eye(image.ndim), centre - reach, tuple(2 * int(r) + 1 for r in reach), order=order,
        mode="grid-constant",
    )  # fmt: skip


def _background(kernel: np.ndarray) -> tuple[float, float]:
    """Level and noise far to the side of the peak. A smooth slope there is the PSF's own tail."""
    *_, row, column = core_centre(kernel - kernel.min()) if np.ptp(kernel) else (0, 0)
    rows, columns = np.ogrid[: kernel.shape[-2], : kernel.shape[-1]]
    distance = np.hypot(rows - row, columns - column)
    outer, inner = (distance >= np.quantile(distance, share) for share in (0.75, 0.5))
    far = kernel[..., outer]
    level, spread = float(np.median(far)), float(far.std())
    if min(kernel.shape[-2:]) < 7 or kernel.max() - level <= max(8 * spread, 1e-6 * abs(level)):
        return 0.0, 0.0
    computed = np.allclose(kernel, kernel[..., ::-1, ::-1], rtol=1e-5, atol=0)
    rough = (kernel - ndimage.uniform_filter1d(kernel, 3))[..., outer].std() > 0.3 * spread
    if kernel.min() < 0 or (rough and not computed and np.count_nonzero(far) > far.size / 5):
        # With whole counts the median is too coarse: a tenth of a count in every voxel outweighs the bead.
        return float(far.mean()), spread
    flat = abs(np.median(kernel[..., inner]) - level) <= 0.02 * abs(level)
    return (level if flat else 0.0), 0.0


def _without_noise(light: np.ndarray, noise: float) -> np.ndarray:
    """Keep the one connected region that stands out. Clipping noise alone would leave a false haze."""
    if not noise:
        return np.maximum(light, 0)
    smooth = ndimage.gaussian_filter(light, 1)
    floor = _SIGNIFICANT * robust_deviation(smooth)
    regions, _ = ndimage.label(smooth > floor)
    spot = regions == max(regions.flat[np.argmax(smooth)], 1)
    return np.maximum(np.where(smooth > noise, light, np.minimum(smooth, light + noise)), 0) * spot
