"""How well a transfer function explains the spectrum of a stack whose scene is alike in all directions."""

import numpy as np

_MIN_FREQUENCY = 0.2  # lateral cycles per wavelength ÷ NA; below lies haze
_MAX_FREQUENCY = 2.0  # likewise; above it nothing passes
_SCENE_SCATTER = 0.05  # the variance of the log power that no number of pixels averages away
_STEPS = 10  # iterations of the fit


def spectral_misfit(
    power: np.ndarray, passed: np.ndarray, axial: np.ndarray, radial: np.ndarray, counts: np.ndarray
) -> float:
    """The mean squared log of `power` over ``scene · passed + 1``, for the best scene.

    Both have a row per `axial` frequency and a column per ring of `counts` lateral ones. The scene is a power law
    times a Gaussian, so a PSF earns nothing by explaining that objects are round or soft.
    """
    used = np.broadcast_to((radial > _MIN_FREQUENCY) & (radial < _MAX_FREQUENCY) & (counts > 0), power.shape)
    frequency, power, passed = np.hypot(axial, radial)[used], np.maximum(power[used], 1e-3), passed[used]
    passed = np.maximum(passed / max(passed.max(initial=0), 1e-30), 1e-12)
    bin_weights = np.broadcast_to(2 / np.maximum(counts, 1) + _SCENE_SCATTER, used.shape)[used] ** -0.5
    basis = np.stack([np.ones(frequency.size), np.log(frequency), frequency**2], axis=1)

    def solved(rows: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weighted = rows.T * weights**2
        return np.linalg.solve(weighted @ rows + 1e-6 * np.eye(3), weighted @ target)

    scene = solved(basis, np.log(np.maximum(power - 1, 0.1) / passed), bin_weights * (power > 2))
    for _ in range(_STEPS):
        blurred = np.exp(np.clip(basis @ scene, -40, 40)) * passed
        residual = np.log(power / (blurred + 1))
        scene += np.clip(solved(basis * (blurred / (blurred + 1))[:, None], residual, bin_weights), -1, 1)
    return max(float(np.sum((bin_weights * residual) ** 2) / max(np.sum(bin_weights**2), 1e-30)), 1e-9)
