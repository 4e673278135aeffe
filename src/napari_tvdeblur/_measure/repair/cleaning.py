"""Finding a channel's flaws in its samples, and taking them out so that they do not spoil what else is measured."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.noise.model import Noise, measure_noise
from napari_tvdeblur._measure.noise.photons import counted_photons, gain_above_dark
from napari_tvdeblur._measure.repair.clipping import find_cut
from napari_tvdeblur._measure.repair.fills import LEAST_ROUGHNESS, find_fills, roughness
from napari_tvdeblur._measure.repair.flaws import Flaws, Repaired, mended, without_fills
from napari_tvdeblur._measure.repair.lines import line_variances
from napari_tvdeblur._measure.repair.specks import bridged, find_specks, speck_values
from napari_tvdeblur._measure.repair.spikes import (
    LONE_SPILL,
    MANY_SPIKES,
    find_spikes,
    nothing_else_is_sharp,
    sees_tracks,
    significance,
    spill_limit,
)
from napari_tvdeblur._measure.repair.two_way_scan import row_shift
from napari_tvdeblur._measure.samples import Samples, some_values
from napari_tvdeblur._notes import Note, one_of_each_kind
from napari_tvdeblur._threads import at_once

_MIN_SIGMA = 1 / 250  # of the range; compression and rounding make spikes that large even where blocks look clean
_MIN_DARK_FRACTION = 0.01  # of the pixels, at the lowest value, before it is tested as the level of no light
_NARROW_PSF_PEAK = 0.2  # of a PSF's light; with more in its brightest pixel, objects can have sharp edges


def samples_without_fills(samples: Samples, psf: np.ndarray | None) -> tuple[Samples, list[Note]]:
    """Also what was found. Windows that are constant throughout say nothing, and are blanked too.

    Under a 2-D `psf` that is not very narrow, no object can rise from the dark within one pixel.
    """
    lowest, sharp = samples.span[0], psf is None or psf.max() > _NARROW_PSF_PEAK * psf.sum()
    frames = [window[0] for window in samples.windows]
    if (
        sharp
        and np.mean(some_values(frames) == lowest) > _MIN_DARK_FRACTION
        and (gain := gain_above_dark(frames, lowest))
    ):
        # Objects that rise as steeply as that leave no block from which to measure their noise.
        steep = any(find_fills(frame) is not None for frame in frames)
        samples = replace(samples, dark=lowest, gain=gain if steep else None)
    found: list[Note] = []

    def blanked(frame: np.ndarray) -> np.ndarray:
        if np.fmin.reduce(frame, axis=None) == np.fmax.reduce(frame, axis=None):
            return np.full_like(frame, np.nan)
        found.extend((repaired := without_fills(frame, samples.dark)).found)
        return repaired.frame

    windows = [np.stack(list(map(blanked, window))) for window in samples.windows]
    cleaned = replace(samples, windows=windows, following=list(map(blanked, samples.following)))
    return (samples, []) if np.isnan(cleaned.span[0]) else (cleaned, one_of_each_kind(found))


def samples_without_flaws(
    samples: Samples, psfs: list[np.ndarray | None], psf_error: float
) -> tuple[Samples, tuple[Flaws, ...], list[Note]]:
    """For samples without fills, and each exposure's 2-D PSF. Also the flaws, and what was found."""
    flaws = tuple(_flaws(samples, exposure, psf, psf_error) for exposure, psf in enumerate(psfs))
    repaired = [
        [mended(Repaired(frame), own.from_row(start[1])) for frame, own in zip(window, flaws, strict=True)]
        for window, start in zip(samples.windows, samples.starts, strict=True)
    ]
    if not (found := one_of_each_kind(note for window in repaired for each in window for note in each.found)):
        return samples, flaws, found
    windows = [np.stack([bridged(each.frame) for each in window]) for window in repaired]
    following = [
        bridged(mended(Repaired(frame), flaws[0].from_row(start[1])).frame)
        for frame, start in zip(samples.following, samples.starts, strict=False)
    ]
    return replace(samples, windows=windows, following=following), flaws, found


def _flaws(samples: Samples, exposure: int, psf: np.ndarray | None, psf_error: float) -> Flaws:
    frames = [window[exposure] for window in samples.windows]
    if not some_values(frames).size:
        return Flaws(Noise(0.0, 0.0, 0.0))
    if specks := speck_values(frames, samples.span):
        frames = [bridged(np.where(find_specks(frame, specks), np.nan, frame)) for frame in frames]
    values, lowest = some_values(frames), samples.span[0]
    noisy = max(roughness(frame[0, :: len(frame[0]) // 3 + 1]) for frame in frames) > LEAST_ROUGHNESS
    shift = row_shift(frames, [start[1] for start in samples.starts]) if noisy else 0.0
    if step := samples.gain or counted_photons(frames, lowest):
        noise, cut = Noise((step * (values.mean() - lowest)) ** 0.5, float(values.mean()), step), None
    else:
        # Allow for any rise of the noise with brightness, so that it is not taken for spikes.
        noise, at_cut = at_once(
            lambda: measure_noise(_without_many_spikes(frames), photons=True, psf=psf),
            lambda: find_cut(frames, lowest) if noisy else None,
        )
        # A camera goes on to mix and smooth what it has cut off, and the curve covers what is left of that.
        cut = None if at_cut is None or noise.curve else _clipping_level_and_sigma(frames, lowest, at_cut, noise)
    lines = line_variances(frames, max(noise.sigma, _MIN_SIGMA * float(np.ptp(values)))) if noisy else (0.0, 0.0)
    # A spike is told by what the PSF cannot make, so it must also stand out of the PSF's error.
    scatter = max(_MIN_SIGMA, psf_error / 2)
    sigma = max(noise.sigma, scatter * float(np.ptp(np.quantile(values, (0.01, 0.99)))), cut[1] if cut else 0)
    noise = replace(noise, sigma=sigma, lines=lines)
    first, following = samples.neighbours() if exposure == 0 else ([], [])
    soft = noisy and psf is None and nothing_else_is_sharp(frames, noise)
    spill = spill_limit(psf, first, following, noise) or soft * LONE_SPILL
    significant = significance(frames, noise, spill)
    return Flaws(noise, spill, cut, soft or sees_tracks(psf), samples.dark, significant, specks, shift)


def _without_many_spikes(frames: list[np.ndarray]) -> list[np.ndarray]:
    """Where nearly every block has one, they would pass for noise. The median step between pixels ignores them."""
    steps = some_values([np.abs(np.diff(frame)) for frame in frames])
    rough = Noise(float(np.median(steps)) if steps.size else 0.0, 0.0, 0.0)
    if not rough.sigma:
        return frames
    spikes = [find_spikes(frame, rough, 3 * LONE_SPILL) for frame in frames]
    if np.mean([each.mean() for each in spikes]) < MANY_SPIKES:
        return frames
    return [bridged(np.where(each, np.nan, frame)) for each, frame in zip(spikes, frames, strict=True)]


def _clipping_level_and_sigma(
    frames: list[np.ndarray], lowest: float, sigma: float, noise: Noise
) -> tuple[float, float] | None:
    # Beside a pile-up, edges and pulses of light pass for noise. The noise of unclipped areas limits the estimate.
    uncut = measure_noise([np.where(frame == lowest, np.nan, frame) for frame in frames], smallest=8)
    if uncut.sigma:
        shared = 1.5 * noise.sigma if noise.spectrum else 0.0  # small blocks cannot see such noise
        sigma = min(sigma, max(1.2 * float(uncut.variance(np.array(lowest))) ** 0.5, shared))
    return (lowest, sigma) if sigma else None
