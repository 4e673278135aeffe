"""Linear motion from the Radon transform of the log spectrum, as in chapter 5 of Oliveira's thesis."""

import numpy as np
from scipy import fft, ndimage, optimize

from napari_tvdeblur._progress import Progress

_MAX_SIDE = 1024  # pixels of the square whose spectrum is taken
_FLAT_PART = 0.5  # of the window's radius
_CONTRASTS = (3.0, 30.0, 300.0)  # starting values of D


def radon_motion(region: np.ndarray, pulse: Progress) -> tuple[float, float]:
    """Length and angle."""
    spectrum = _log_spectrum(region)

    def criterion(angle: float) -> float:
        along, across = _projections(spectrum, angle)
        return float(np.var(along - across) * np.sign(np.var(along) - np.var(across)))  # equation 5.18

    scores = []
    for degree in range(90):  # a quarter turn only changes the sign
        pulse(degree / 100)
        scores.append(criterion(degree))
    coarse = int(np.argmax([*scores, *np.negative(scores)]))
    angle = max(coarse + np.arange(-3, 4) / 4, key=criterion)
    return _length(_projections(spectrum, angle)[0], len(spectrum)), float(angle % 180)


def _log_spectrum(region: np.ndarray) -> np.ndarray:
    """Of the central square, under the raised-cosine window of equation 5.8."""
    side = (min(*region.shape, _MAX_SIDE) - 1) | 1
    top, left = ((n - side) // 2 for n in region.shape)
    square = region[top : top + side, left : left + side]
    radius = np.hypot(*(np.indices(square.shape) - side // 2)) / (side / 2)
    window = (1 + np.cos(np.pi * np.clip((radius - _FLAT_PART) / (1 - _FLAT_PART), 0, 1))) / 2
    magnitude = np.abs(fft.fftshift(fft.fft2((square - square.mean()) * window)))
    return np.log(magnitude + 1e-9 * magnitude.max())


def _projections(spectrum: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Profiles along `angle` and across it, over the same inscribed square (equation 5.12)."""
    half = int(len(spectrum) / 8**0.5)
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cosine, -sine], [sine, cosine]])
    turned = ndimage.affine_transform(
        spectrum, turn, len(spectrum) // 2 - turn @ (half, half), (2 * half + 1,) * 2, order=1
    )
    return turned.mean(axis=0), turned.mean(axis=1)


def _length(profile: np.ndarray, side: int) -> float:
    """Fit ``A + B |ω| + C log(1 + D |sinc(E ω)|)`` (equation 5.29) by a scan and a line search over E."""
    profile = profile[len(profile) // 2 + 1 :]
    frequency = np.arange(1, len(profile) + 1) / side

    def error(length: float, contrast: float) -> float:
        lobes = np.log1p(contrast * np.abs(np.sinc(length * frequency)))
        design = np.column_stack([np.ones_like(frequency), frequency, lobes])
        coefficients = np.linalg.lstsq(design, profile)[0]
        return float(np.mean((design @ coefficients - profile) ** 2)) if coefficients[2] > 0 else float(profile.var())

    def least_error(length: float) -> float:
        return float(
            optimize.minimize_scalar(lambda d: error(length, np.exp(d)), bounds=(-2, 8), options={"xatol": 0.1}).fun
        )

    start = min(np.arange(3, side / 4, 0.25), key=lambda length: min(error(length, d) for d in _CONTRASTS))
    return float(optimize.minimize_scalar(least_error, bounds=(start - 0.5, start + 0.5), options={"xatol": 0.01}).x)
