"""Kernels of simple shape. Each sums to 1 and has its origin at index ``n // 2``."""

import math
from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._checks import check_count, check_memory, check_number

_GAUSSIAN_REACH = 4  # standard deviations


def motion(length: float, angle: float) -> np.ndarray:
    """Make a linear motion blur.

    Each pixel is weighted by the length of the path inside it, so fractions of a pixel count.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float
        In degrees anticlockwise from +x, as seen on screen.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> tv.psf.motion(5, 0).round(2).tolist()
    [[0.2, 0.2, 0.2, 0.2, 0.2]]
    """
    half = check_number("The motion length", length, above=0) / 2
    radians = math.radians(check_number("The motion angle", angle))
    direction = (-math.sin(radians), math.cos(radians))
    reach = [_pixels_touched(half * abs(step)) for step in direction]
    _check_size([2 * r + 1 for r in reach])
    crossings = [(np.arange(-r, r) + 0.5) / step for r, step in zip(reach, direction, strict=True) if r > 0]
    cuts = np.sort(np.concatenate([[-half, half], *crossings]))
    middles = (cuts[1:] + cuts[:-1]) / 2
    rows, columns = (
        np.clip(np.rint(middles * step).astype(int), -r, r) + r for r, step in zip(reach, direction, strict=True)
    )
    kernel = np.zeros([2 * r + 1 for r in reach])
    np.add.at(kernel, (rows, columns), np.diff(cuts))
    return kernel / kernel.sum()


def disk(radius: float) -> np.ndarray:
    """Make a defocus: a disc, with each pixel weighted by the exact area covered.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> tv.psf.disk(3).shape
    (7, 7)
    """
    radius = check_number("The disc radius", radius, above=0)
    reach = _pixels_touched(radius)
    _check_size([2 * reach + 1] * 2)
    edges = np.arange(-reach, reach + 2) - 0.5
    corners = _disc_area_to_corner(edges[:, None], edges[None, :], radius)
    kernel = np.diff(np.diff(corners, axis=0), axis=1)
    kernel[kernel < 1e-9 * kernel.max()] = 0
    return kernel / kernel.sum()


def box(size: int) -> np.ndarray:
    """Make a uniform square.

    Parameters
    ----------
    size : int
        Its edge, in pixels.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> tv.psf.box(3).shape
    (3, 3)
    """
    size = check_count("The box size", size)
    _check_size([size, size])
    return np.full((size, size), 1 / size**2)


def gaussian(sigma: float | Sequence[float], ndim: int = 2) -> np.ndarray:
    """Make a Gaussian.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation in pixels: one number, or one per axis.
    ndim : int
        The number of axes, if `sigma` is one number.

    Returns
    -------
    numpy.ndarray
        The PSF. It sums to 1, and its origin is at index ``n // 2``.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> tv.psf.gaussian((2, 1, 1)).ndim
    3
    """
    widths = list(np.ravel(sigma)) if np.ndim(sigma) else [sigma] * check_count("ndim", ndim)
    if len(widths) not in (2, 3):
        raise ValueError(f"A Gaussian PSF has 2 or 3 dimensions, not {len(widths)}.")
    sigmas = [check_number("The Gaussian sigma", width, above=0) for width in widths]
    reach = [math.ceil(_GAUSSIAN_REACH * s) for s in sigmas]
    _check_size([2 * r + 1 for r in reach])
    kernel = np.ones(())
    for r, s in zip(reach, sigmas, strict=True):
        kernel = np.multiply.outer(kernel, np.exp(-0.5 * (np.arange(-r, r + 1) / s) ** 2))
    return kernel / kernel.sum()


def _pixels_touched(distance: float) -> int:
    """Pixels beside the central one that a path of `distance` from the centre enters."""
    return max(math.ceil(distance - 0.5 - 1e-9), 0)


def _disc_area_to_corner(y: np.ndarray, x: np.ndarray, radius: float) -> np.ndarray:
    """Signed area of the disc inside the rectangle between its centre and (y, x)."""

    def area_under_arc(end: np.ndarray) -> np.ndarray:
        return (end * np.sqrt((radius - end) * (radius + end)) + radius**2 * np.arcsin(end / radius)) / 2

    height, width = np.minimum(np.abs(y), radius), np.minimum(np.abs(x), radius)
    full_height = np.minimum(width, np.sqrt((radius - height) * (radius + height)))
    area = height * full_height + area_under_arc(width) - area_under_arc(full_height)
    return np.sign(y) * np.sign(x) * area


def _check_size(shape: Sequence[int]) -> None:
    # Using a kernel takes a grid twice its size on each axis, and about a dozen float32 arrays on it.
    size = 48.0 * math.prod(2.0 * n for n in shape)
    check_memory(f"A PSF of {' × '.join(map(str, shape))} pixels", size, "Choose a smaller blur.")
