"""The public estimating functions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tvdeblur._blind import estimates, model_selection
from napari_tvdeblur._blind.descent.multistart import LARGEST
from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, MotionEstimate
from napari_tvdeblur._blind.kernel_error import kernel_error
from napari_tvdeblur._blind.kernel_geometry import sized
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.scoring import kernel_scores
from napari_tvdeblur._checks import check_choice, check_count, check_number
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur._measure.flaws import without_fills
from napari_tvdeblur._measure.noise import measure_noise
from napari_tvdeblur._measure.pixels import filled
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Measured, one_or_all
from napari_tvdeblur._stacks.arrays import aligned_mask, as_dataset
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import Monitor, lent_threads
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.regions import colour_regions
from napari_tvdeblur._stacks.restorer import MISSING_PIXELS
from napari_tvdeblur._stacks.survey import checked_samples, survey, with_alpha_found

PHOTO_GAMMA = 2.2
_BLACK_RANGE = (-0.5, 10)  # where the darkest pixel of a photo can lie, in units of the range of its values


@dataclass(frozen=True)
class NoiseEstimate:
    """Each is a number, or a tuple with one per channel.

    `sigma` is the noise's overall standard deviation. If it is photon noise,
    ``pixel = gain · photons + offset``; read noise shows as a lower offset.
    """

    sigma: Measured
    gain: Measured
    offset: Measured


def estimate_motion(
    image: Any, *, axes: str | None = None, method: str = "auto", gamma: float = 1.0, progress: Progress | None = None
) -> MotionEstimate:
    """Find the length and angle of a linear motion blur, from 4 to about 100 pixels (more in large images).

    Parameters
    ----------
    image : array_like or Dataset
        At least 64 pixels a side. Colours, channels and a few planes of a stack are pooled.
    axes : str, optional
        One letter of ``TCZYXSQ`` per dimension.
    method : {"auto", "radon"}
        ``"auto"`` fits the kernel to the spectrum. ``"radon"`` is Oliveira's method as published.
    gamma : float
        2.2 looks at a gamma-encoded photo in linear light.
    progress : callable, optional
        Called with the fraction done. An exception that it raises stops the estimate.

    Returns
    -------
    MotionEstimate
        Its `length` and `angle` mean nothing unless it is `detected`.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> photo = ndimage.convolve(data.camera()[:192, 160:352], tv.psf.motion(15, 30))
    >>> round(tv.estimate_motion(photo).length)
    15
    """
    check_choice("method", method, ("auto", "radon"))
    return estimates.find_motion(_regions(image, axes, gamma), method, Monitor(progress).report)


@with_parameters_of(estimate_motion)
def estimate_noise(image: Any, *, axes: str | None = None, mask: Any = None) -> NoiseEstimate:
    """Measure the noise, also where neighbouring pixels share it.

    Masked, saturated and empty areas are ignored, and only a few samples of a large image are read.

    Parameters
    ----------
    image : array_like or Dataset
        Of any size.
    mask : array_like of bool, optional
        True where a pixel is valid.

    Returns
    -------
    NoiseEstimate
        One value of each kind, or one per channel.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> round(tv.estimate_noise(np.random.default_rng(0).normal(100, 5, (256, 256))).sigma)
    5
    """
    exposures = _planes(image, axes, mask)
    found = []
    for channel in range(exposures.layout.size("C")):
        samples = checked_samples(survey(exposures, channel), channel, exposures.layout)
        frames = samples.unclipped(0, samples.ceiling())
        found.append((measure_noise(frames).sigma, *samples.photon_scale(measure_noise(frames, photons=True))))
    return NoiseEstimate(*map(one_or_all, zip(*found, strict=True)))


@with_parameters_of(estimate_motion)
def estimate_blur(
    image: Any,
    *,
    kind: str = "auto",
    size: int | None = None,
    axes: str | None = None,
    gamma: float | None = None,
    progress: Progress | None = None,
) -> BlurEstimate:
    """Find the kind of blur, its size and its kernel, and score whether undoing it makes the image better.

    Parameters
    ----------
    kind : str
        ``"motion"``, ``"defocus"`` or ``"shake"``. With ``"auto"``, the simple kinds win if they do nearly as well.
    size : int, optional
        The most pixels that a shake may span. It is found unless it is given.
    gamma : float, optional
        2.2 for a gamma-encoded photo, and 1 for linear data. Unless it is given, both are tried.

    Returns
    -------
    BlurEstimate
        It also has the `gamma` and `psf_error` to pass to `deblur` with its `psf`.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> from skimage import data
    >>> tv.estimate_blur(data.grass()).detected
    False
    """
    check_choice("kind", kind, ("auto", *model_selection.KINDS))
    size = _checked_size(size)
    picture = _picture(
        image, axes, (1.0, PHOTO_GAMMA) if gamma is None else (gamma,), 3 * (size or 0) * (kind == "shake")
    )
    with lent_threads():
        return model_selection.find_blur(picture, kind, size, Monitor(progress).report)


@with_parameters_of(estimate_motion)
def estimate_defocus(
    image: Any, *, axes: str | None = None, gamma: float = 1.0, progress: Progress | None = None
) -> DefocusEstimate:
    """Find the radius of a defocus disc.

    Returns
    -------
    DefocusEstimate
        Its `radius` means nothing unless it is `detected`.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> photo = ndimage.convolve(data.camera()[:192, 160:352], tv.psf.disk(4))
    >>> round(tv.estimate_defocus(photo).radius)
    4
    """
    return estimates.find_defocus(_regions(image, axes, gamma), Monitor(progress).report)


@with_parameters_of(estimate_motion)
def estimate_psf(
    image: Any,
    size: int | None = None,
    *,
    axes: str | None = None,
    method: str = "auto",
    symmetric: bool = False,
    spread: float = 1.0,
    gamma: float = 1.0,
    progress: Progress | None = None,
) -> BlurEstimate:
    """Find a kernel of any shape, such as camera shake, within `size` by `size` pixels.

    Parameters
    ----------
    size : int, optional
        Somewhat more than the blur's extent. The image must be three times as large. ``"auto"`` finds it unless it
        is given.
    method : {"auto", "chan-wong"}
        ``"auto"`` works from coarse to fine. ``"chan-wong"`` is Chan and Wong's method as published.
    symmetric : bool
        Make the kernel equal to itself turned by 180°, as defocus is and shake is not.
    spread : float
        For ``"chan-wong"``, a factor on the kernel's own TV weight; more gives a wider kernel.

    Returns
    -------
    BlurEstimate
        Its `psf` means nothing unless it is `detected`.

    Examples
    --------
    >>> import napari_tvdeblur as tv
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> photo = ndimage.convolve(data.camera()[:192, 160:352], tv.psf.motion(7, 30))
    >>> tv.estimate_psf(photo[:96, :96], 11).psf.shape
    (11, 11)
    """
    check_choice("method", method, ("auto", "chan-wong"))
    size, spread = _checked_size(size), check_number("spread", spread, above=0)
    picture, report = _picture(image, axes, (gamma,), 3 * (size or 0)), Monitor(progress).report
    if method == "auto":
        with lent_threads():
            found = model_selection.find_blur(picture, "shake", size and size - 1 | 1, report)
    elif size is None:
        raise ValueError("Chan and Wong's method needs the kernel's size.")
    else:
        found = estimates.find_by_chan_wong(picture, size - 1 | 1, symmetric, spread, report)
    psf = (found.psf + found.psf[::-1, ::-1]) / 2 if symmetric else found.psf
    return replace(found, psf=psf if size is None else sized(psf, size))


def score_psf(image: Any, axes: str, psf: np.ndarray, gammas: Sequence[float]) -> tuple[float, float] | None:
    """The `gamma` and `psf_error` of a kernel from elsewhere; nothing if the image is too small to tell."""
    if psf.ndim != 2 or min(_planes(image, axes).layout.frame[1:]) < max(estimates.SMALLEST_SIDE, 2 * max(psf.shape)):
        return None
    picture = _picture(image, axes, gammas)
    (score,) = kernel_scores(picture, [psf])
    return score.gamma, kernel_error(picture, psf, score)


def _checked_size(size: int | None) -> int | None:
    if size is not None and (size := check_count("size", size, least=3)) > LARGEST:
        raise ValueError(f"A kernel size of {size} is above the limit of {LARGEST}. Shrink the image first.")
    return size


def _planes(image: Any, axes: str | None, mask: Any = None) -> Exposures:
    dataset = as_dataset(image, axes, None)
    layout = Layout(dataset.axes, tuple(dataset.data.shape), volume=False)
    return with_alpha_found(Exposures((dataset.data,), None if mask is None else aligned_mask(mask, layout), layout))


def _regions(image: Any, axes: str | None, gamma: float) -> list[np.ndarray]:
    return _picture(image, axes, (gamma,)).light(gamma)


def _picture(image: Any, axes: str | None, gammas: Sequence[float], least: int = 0) -> Picture:
    """Planes scaled to about 1, with their gaps filled."""
    exposures, least = _planes(image, axes), max(least, estimates.SMALLEST_SIDE)
    _, height, width = exposures.layout.frame
    if min(height, width) < least:
        raise ValueError(
            f"The image is too small for this estimate: {height} × {width} pixels, of at least {least} a side."
        )
    regions = [region for region in colour_regions(exposures) if not np.isnan(region).all()]
    if not regions:
        raise ValueError("The image has no valid pixel where it was sampled: all are NaN or infinite.")
    if any(np.isnan(region).any() for region in regions):
        warnings.warn(MISSING_PIXELS, stacklevel=3)
    regions = [without_fills(region[:, None]).frame[:, 0] for region in regions]
    low, high = (float(pick.reduce([pick.reduce(each, axis=None) for each in regions])) for pick in (np.fmin, np.fmax))
    if 1 in gammas and not _BLACK_RANGE[0] * (high - low) <= low <= _BLACK_RANGE[1] * (high - low):
        # Zero is not black here, so this is no encoded photo.
        regions, gammas, low, high = [region - low for region in regions], (1.0,), 0.0, high - low
    white = max(high, -low) or 1.0
    planes = [filled((region[:, None] / white).astype(np.float32, copy=False), 0)[:, 0] for region in regions]
    gammas = [check_number("gamma", gamma, above=0) for gamma in gammas]
    return Picture(planes, np.isnan(regions[0]).any(axis=0), gammas)
