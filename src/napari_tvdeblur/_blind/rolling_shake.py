"""Whether a photo was shaken by a camera that also rolled, so that no one kernel serves all of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_tvdeblur._blind.code_length import CodeLength
from napari_tvdeblur._blind.estimates import BlurEstimate, confidence, described
from napari_tvdeblur._blind.kernel_geometry import centred
from napari_tvdeblur._blind.picture import Picture
from napari_tvdeblur._blind.pyramid import Pyramid
from napari_tvdeblur._blind.roll.camera_path import CameraPath
from napari_tvdeblur._blind.roll.path_search import likeliest_path, windows
from napari_tvdeblur._threads import side_by_side

_SIDE = 144  # pixels
_LEAST_ROLL = 4.0  # pixels at the corners
_WORTHWHILE = 0.02  # the gain at a confidence of one half
_PSF_ERROR = 0.03
_UNSHAKEN = 0.8  # crispness from one pixel to four; shaken photos have up to 0.73
_SURELY_UNIFORM = 0.8  # a confidence; the middle of a rolled photo can give one kernel nearly as much


@dataclass(frozen=True)
class RollingShake:
    """`path` is in pixels of a picture that was shrunk by the `binning`. `estimate` has the kernel in the middle."""

    estimate: BlurEstimate
    path: CameraPath
    binning: int

    def kernel(self, place: np.ndarray) -> np.ndarray:
        return self.path.kernel(place, self.binning)


def may_have_rolled(picture: Picture, whole: BlurEstimate) -> bool:
    """Given the estimate for the `whole` frame."""
    return whole.confidence < _SURELY_UNIFORM and picture.pyramids[0].crispness(0, 4) < _UNSHAKEN


def find_rolling_shake(
    picture: Picture, binning: int, rival: np.ndarray | None, pulse: Callable[[], None]
) -> RollingShake | None:
    """None unless it clearly helps, and more than the `rival` kernel for the whole picture does."""
    path = likeliest_path(picture.light(max(picture.gammas))[0], pulse)
    if path is None or path.roll < _LEAST_ROLL:
        return None
    uniform = [path.kernel(np.zeros(2)), *([] if rival is None else [centred(rival)])]
    by_gamma = side_by_side(lambda gamma: _gains(picture, gamma, path, uniform, pulse), picture.gammas)
    (gain, *others), gamma = max(zip(by_gamma, picture.gammas, strict=True))
    if gain < _WORTHWHILE or gain < max(others) + _WORTHWHILE:
        return None
    middle = described(picture, path.kernel(np.zeros(2), binning), confidence(gain / _WORTHWHILE))
    return RollingShake(replace(middle, bandwidth=1 / binning, gamma=gamma, psf_error=_PSF_ERROR), path, binning)


def _gains(
    picture: Picture, gamma: float, path: CameraPath, uniform: list[np.ndarray], pulse: Callable[[], None]
) -> list[float]:
    """The mean over a dozen windows, for the `path` and then for each of the `uniform` kernels."""
    light, gains = picture.light(gamma)[0], []
    for window, place in windows(light.shape, _SIDE, (3, 4) if light.shape[0] < light.shape[1] else (4, 3)):
        pulse()
        scorer = CodeLength(Pyramid(light[window], ~picture.gaps[window], gamma), 0, _SIDE // 6, wary=True)
        gains.append([scorer.gain(kernel) for kernel in (path.kernel(place), *uniform) if len(kernel) < _SIDE])
    return np.mean(gains, axis=0).tolist()
