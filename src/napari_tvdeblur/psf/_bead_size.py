"""A bead's own size, which its image has on top of the PSF."""

from collections.abc import Mapping

import numpy as np
from scipy import fft, signal

from napari_tvdeblur._checks import check_number, check_spacing
from napari_tvdeblur._notes import Message
from napari_tvdeblur.psf._geometry import half_maximum_widths, normalised

_MAX_DIAMETER = 1.0  # of the image's width at half maximum; a larger bead is well wider than the PSF itself
_MAX_REVERSAL = 0.025  # of the contrast; measured PSFs have up to 0.015, and a bead of three times their width more
_SUBSAMPLES = 7  # of a voxel along each axis
_ITERATIONS = 200  # of Richardson-Lucy
_TOO_LARGE = "{finding}, so it shows the bead and not the PSF. Use beads of 0.1 to 0.2 µm, or make the PSF from optics."


def check_unresolved(spot: np.ndarray) -> None:
    """`spot` is centred. In focus, optics reverse no contrast, but a ball does at the zeros of its spectrum.

    A single plane passes, since the disc of a defocused lens is a real PSF.
    """
    if spot.ndim < 3 or len(spot) < 3:
        return
    plane = spot[len(spot) // 2]
    side = 4 * max(plane.shape) + 1
    padded = np.pad(plane, [(side // 2 - n // 2, side - n - (side // 2 - n // 2)) for n in plane.shape])
    rings = np.rint(side * np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))).astype(int).ravel()
    passed = np.bincount(rings, fft.rfft2(fft.ifftshift(padded)).real.ravel()) / np.bincount(rings)
    if passed[: side // 2].min() < -_MAX_REVERSAL * passed[0]:
        finding = "The bead is too large: the image has the sharp rim of a ball that is wider than the PSF"
        raise ValueError(Message("bead-too-large", _TOO_LARGE, finding=finding))


def without_bead(spot: np.ndarray, diameter: float | None, spacing: Mapping[str, float] | None) -> np.ndarray:
    """The PSF that gives this centred `spot` of an evenly filled bead, whose `diameter` is in micrometres."""
    if diameter is None:
        return spot
    diameter, axes, known = check_number("diameter", diameter, above=0), "ZYX"[-spot.ndim :], check_spacing(spacing)
    if not set(axes) <= known.keys():
        raise ValueError(f"A bead's diameter needs the voxel size along {', '.join(axes)}, in micrometres.")
    width = min(half_maximum_widths(spot)[k] * known[axes[k]] for k in (-2, -1))
    if diameter > _MAX_DIAMETER * width:
        finding = (
            f"A bead with a diameter of {diameter:g} µm is too large beside its image, which is {width:.2g} µm wide"
        )
        raise ValueError(Message("bead-too-large", _TOO_LARGE, finding=finding))
    ball, psf = _ball(diameter, [known[axis] for axis in axes]), spot
    for _ in range(_ITERATIONS):
        blurred = np.maximum(signal.fftconvolve(psf, ball, "same"), 1e-9 * spot.max())
        psf = psf * np.maximum(signal.fftconvolve(spot / blurred, ball, "same"), 0)
    return normalised(psf)


def _ball(diameter: float, voxel: list[float]) -> np.ndarray:
    """Each point of it is shared between its two nearest voxels. In a plane, it is seen from above."""
    along = np.linspace(-diameter / 2, diameter / 2, 2 * _SUBSAMPLES + 1)
    points = np.reshape(np.meshgrid(along, along, along), (3, -1))
    points = points[: len(voxel), np.linalg.norm(points, axis=0) <= diameter / 2] / np.array(voxel)[:, None]
    reach = np.ceil(np.abs(points).max(axis=1)).astype(int)
    shares = [
        np.maximum(1 - np.abs(own[:, None] - np.arange(-r, r + 1)), 0) for own, r in zip(points, reach, strict=True)
    ]
    return normalised(np.einsum("pz,py,px->zyx" if len(voxel) == 3 else "py,px->yx", *shares))
