"""Measuring noise at the frequencies that a known blur has emptied."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.noise.blocks import EDGE
from napari_tvdeblur._measure.noise.model import TABLE_FREQUENCIES, Noise
from napari_tvdeblur._measure.spectrum import Periodogram, SpectrumModel, scene_basis


def refine_with_psf(noise: Noise, samples: Sequence[np.ndarray], psf: np.ndarray) -> Noise:
    """Measure the noise again where a 2-D `psf` passes little of the scene.

    That sees through texture, and it counts what flat blocks miss: compression and errors in the PSF.
    """
    size, least = min(128, *(min(sample.shape[-2:]) for sample in samples)), max(48, 3 * max(psf.shape) // 2)
    # Smaller windows may fit between the gaps.
    spectra = (Periodogram(samples, each) for each in (size, least) if size >= least)
    if not (spectrum := next((each for each in spectra if each.count), None)):
        return noise
    blur = spectrum.blur_power(psf)
    waves = _log_noise_basis(spectrum.rows, spectrum.columns)
    used, scene = spectrum.radius > 0.3, scene_basis(spectrum, harmonics=4)
    model, with_colour = (SpectrumModel(spectrum.power, used, scene, [scene[0], *more]) for more in ([], waves))
    white, coloured = model.fit(blur, steps=30), with_colour.fit(blur, steps=30)
    fit = coloured if coloured.misfit < 0.85 * white.misfit else white
    noise_dominates = fit.noise > 2 * fit.blurred_scene
    if noise_dominates.mean() < 0.03:
        return noise
    # A fit to the logarithm reads low, by a factor that depends on the number of windows.
    unbiased = np.mean((np.exp(model.observed) / (fit.noise + fit.blurred_scene))[noise_dominates])
    variance = model.floor * float(unbiased * fit.noise.mean())
    if fit is white and not noise.spectrum and 0.8 * variance < noise.sigma**2 < variance:
        return noise
    slope = noise.gain / noise.sigma**2 if noise.gain else 0.0
    if fit is white and not noise.spectrum:
        return replace(noise, sigma=variance**0.5, gain=slope * variance)
    shape = np.exp(
        sum(
            map(np.multiply, fit.parameters[len(scene) + 1 :], _log_noise_basis(*TABLE_FREQUENCIES)),
            np.zeros((EDGE, EDGE)),
        )
    )
    table = variance * shape / shape.mean()
    # The fit sees the noise only where the blur hides the scene; the flattest blocks see it everywhere.
    refined = Noise.from_table(np.maximum(table, noise.table()) if noise.spectrum else table, noise.level, slope)
    return replace(noise, sigma=refined.sigma, gain=refined.gain, spectrum=refined.spectrum)


def _log_noise_basis(rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """The logarithm of a coloured spectrum is taken to be a sum of these."""
    return [np.cos(k * frequency) for frequency in (rows, columns) for k in (1, 2)]
