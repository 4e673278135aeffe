"""The public estimating functions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_tvdeblur._blind.descent.chan_wong import find_by_chan_wong
from napari_tvdeblur._blind.estimates import BlurEstimate, DefocusEstimate, MotionEstimate
from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._blind.families.defocus import find_defocus
from napari_tvdeblur._blind.families.motion import find_motion
from napari_tvdeblur._blind.kernel_geometry import sized
from napari_tvdeblur._blind.selection import select_blur
from napari_tvdeblur._checks import check_choice, check_number
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur._measure.noise.model import measure_noise
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Measured, one_or_all
from napari_tvdeblur._stacks.compute import Monitor, lent_threads
from napari_tvdeblur._stacks.cutoffs import selection_in
from napari_tvdeblur._stacks.pictures import PHOTO_GAMMA, checked_size, picture_of, planes_of
from napari_tvdeblur._stacks.survey import checked_samples, survey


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
    return find_motion(_regions(image, axes, gamma), method, Monitor(progress).report)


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
    exposures = planes_of(image, axes, mask)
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
        ``"motion"``, ``"defocus"``, ``"shake"``, or ``"soft"`` for the optics of a microscope or a scanner, which
        gives a z-stack a 3-D PSF. With ``"auto"``, all compete, and so does a sharp subject.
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
    check_choice("kind", kind, ("auto", *KINDS))
    size, planes = checked_size(size), planes_of(image, axes)
    gammas, least = (1.0, PHOTO_GAMMA) if gamma is None else (gamma,), 3 * (size or 0) * (kind == "shake")
    picture = picture_of(planes, gammas, least, by_place=kind == "auto" and not planes.layout.stack_dims)
    with lent_threads():
        return selection_in(planes, picture, kind, size, Monitor(progress).report, varying=False).estimate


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
    return find_defocus(_regions(image, axes, gamma), Monitor(progress).report)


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
    size, spread = checked_size(size), check_number("spread", spread, above=0)
    picture, report = picture_of(planes_of(image, axes), (gamma,), 3 * (size or 0)), Monitor(progress).report
    if method == "auto":
        with lent_threads():
            found = select_blur(picture, "shake", size and size - 1 | 1, report).estimate
    elif size is None:
        raise ValueError("Chan and Wong's method needs the kernel's size.")
    else:
        found = find_by_chan_wong(picture, size - 1 | 1, symmetric, spread, report)
    psf = (found.psf + found.psf[::-1, ::-1]) / 2 if symmetric else found.psf
    return replace(found, psf=psf if size is None else sized(psf, size))


def _regions(image: Any, axes: str | None, gamma: float) -> list[np.ndarray]:
    return picture_of(planes_of(image, axes), (gamma,)).light(gamma)
