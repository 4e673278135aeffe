"""A channel's samples as light, and the noise in them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.background import has_even_background, patch_means
from napari_tvdeblur._measure.light import apply_gamma, white_of
from napari_tvdeblur._measure.noise.between_planes import refine_with_neighbours
from napari_tvdeblur._measure.noise.held_out import scatter_score, some_rows
from napari_tvdeblur._measure.noise.level import noise_level, varies
from napari_tvdeblur._measure.noise.model import Noise, NoiseMeter, measure_noise
from napari_tvdeblur._measure.noise.photons import counted_photons
from napari_tvdeblur._measure.noise.under_blur import refine_with_psf
from napari_tvdeblur._measure.samples import Samples, darkest, some_values
from napari_tvdeblur._measure.saturation import find_saturation
from napari_tvdeblur._measure.score import CLEAR_LEAD
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings

LEAST_NOISE = 1e-4  # of the range: a noise-free image still has rounding errors and an inexact PSF
_MIN_PHOTON_RISE = 3  # variance at the brightest over the darkest pixels; below it both noise models are alike
_MIN_MEASURABLE_RISE = 1.3  # likewise; less is within the scatter of the measure


class SampledLight:
    """The samples, decoded and without their saturated pixels.

    `frames` are those of the first exposure, and `values` some of their pixels. `cut` is the level at which noise was
    cut off, with the noise there.
    """

    def __init__(
        self,
        samples: Samples,
        blurs: tuple[Blur, ...],
        settings: Settings,
        cut: tuple[float, float] | None,
        trusts_psf: bool = True,
    ) -> None:
        """With `trusts_psf`, power at frequencies that the blur removes counts as noise."""
        self._psfs = [blur.focal_plane if trusts_psf else None for blur in blurs]
        self._samples, self._blurs, self._settings = samples, blurs, settings
        self._exact = settings.rests_on_noise or len(blurs) > 1  # or else a rough measure will do
        self.cut = cut if settings.gamma == 1 else None
        self.white, self.blurred = white_of(samples.span[1]), not blurs[0].is_identity
        self._ceiling, self.saturation = find_saturation(
            samples.windows, samples.span[1], settings.saturation, self.blurred
        )
        self._exposures = [[self._as_light(window[k]) for window in samples.windows] for k in range(len(blurs))]
        self.frames = self._exposures[0]
        self.low, self.high = apply_gamma(np.array(samples.span), settings.gamma, self.white).tolist()
        self.values = some_values(self.frames)
        self.level = float(self.values.mean(dtype=np.float64)) if self.values.size else samples.span[1]
        self._step = samples.gain if settings.gamma == 1 else None
        if self._exact or settings.poisson:
            self._step = self._step or counted_photons(self.frames, self.low)
        self._measured: dict[tuple[int, bool], Noise] = {}
        self._meters: dict[int, NoiseMeter] = {}

    @cached_property
    def patches(self) -> np.ndarray:
        return patch_means(self.frames)

    @cached_property
    def has_background(self) -> bool:
        return has_even_background(self.values) or has_even_background(self.patches)

    def noise(self, exposure: int = 0, photons: bool = False) -> Noise:
        """As given, or else measured. With `photons`, any rise with the brightness is believed."""
        sigma = np.broadcast_to(np.array(self._settings.sigma), len(self._blurs))[exposure]
        if sigma is not None and not photons:
            return Noise(max(float(sigma), 1e-9 * (self.high - self.low)), 0.0, 0.0)
        if (exposure, photons) not in self._measured:
            self._measured[exposure, photons] = self._measure(exposure, photons)
        return self._measured[exposure, photons]

    def is_photon_limited(self, expected: bool) -> bool:
        """Whether noise that rises with the light explains the errors in held-out rows clearly better than even noise.

        Where photons are `expected`, it is even noise that must be clearly better. A photo's encoding mimics them.
        """
        if self._settings.gamma != 1 or not self.values.size or self._settings.sigma is not None:
            return False
        if self.noise().curve or not (self._exact or self.noise().gain):
            return False
        noise = self.noise(photons=True) if self._exact else self._meter(0).noise(photons=True)
        lowest = darkest(self.frames)
        dark, bright = noise.variance(np.array([lowest, self.values.max()]))
        if bright <= _MIN_PHOTON_RISE * dark:
            if not expected or bright > _MIN_MEASURABLE_RISE * dark or self.level <= lowest:
                return expected
            noise = Noise(1.0, self.level, 1 / (self.level - lowest))  # a small image shows no slope in its few blocks
        if not (rows := some_rows(self.frames)).measured.size:
            return expected
        rising = noise.floored_variance(rows.predicted)
        lead = scatter_score(rows, np.ones_like(rising)).lag(scatter_score(rows, rising))
        return lead > (-CLEAR_LEAD if expected else CLEAR_LEAD)

    def has_uneven(self, noise: Noise) -> bool:
        """Whether the level of that `noise` varies over the frame. It is measured only for white noise and no blur."""
        if self.blurred or self.cut or not noise.white or noise.curve or not noise.sigma:
            return False
        planes = [each[:, each.shape[1] // 2, None] for each in self.frames]
        # At an end of the range, the noise is cut off, or there is no light to make any.
        measured = [(each > self.low) & (each < self.high) for each in planes]
        levels = [noise_level(np.nan_to_num(each), known, noise) for each, known in zip(planes, measured, strict=True)]
        return varies(levels)

    def _measure(self, exposure: int, photons: bool) -> Noise:
        noise = self._in_flat_blocks(exposure, photons)
        if exposure == 0 and (counts := self._as_counts(noise)):
            return counts
        if self._exact:
            frames, blur = self._exposures[exposure], self._blurs[exposure]
            if exposure == 0 and not self.cut:
                noise = self._between_planes(noise, photons)
            if self._psfs[exposure] is not None and blur.is_flat:
                noise = self._under_blur(noise, frames, blur)
        return replace(noise, sigma=max(noise.sigma, LEAST_NOISE * (self.high - self.low)))

    def _in_flat_blocks(self, exposure: int, photons: bool) -> Noise:
        if self.cut and exposure == 0:
            return self._above_cut(*self.cut, photons)
        if not (self._exact or photons):
            return measure_noise(self._exposures[exposure], rough=True)
        return self._meter(exposure).noise(photons)

    def _meter(self, exposure: int) -> NoiseMeter:
        if exposure not in self._meters:
            self._meters[exposure] = NoiseMeter(self._exposures[exposure], self._psfs[exposure], blurred=self.blurred)
        return self._meters[exposure]

    def _above_cut(self, cut: float, sigma: float, photons: bool) -> Noise:
        """The values that were put in below the cut are smooth, and would make the noise look weak."""
        throughout, cut_share = self._meter(0).noise(photons), float(np.mean(self.values <= cut))
        if throughout.spectrum:  # it takes most of the image to measure a spectrum
            factor = 1 / (1 - min(cut_share, 0.5) / 2)
            return replace(throughout, sigma=throughout.sigma * factor**0.5, gain=throughout.gain * factor)
        noise = self._uncut_meter.noise(photons)
        return Noise(max(sigma, throughout.sigma), self.level, 0.0) if cut_share > 0.3 or not noise.sigma else noise

    @cached_property
    def _uncut_meter(self) -> NoiseMeter:
        """As far from the cut as leaves enough of the image to measure."""
        assert self.cut
        shares = [ndimage.uniform_filter(np.float32(frame <= self.cut[0]), (1, 1, 7, 7)) for frame in self.frames]
        most = float(np.clip(np.quantile(some_values(shares), 0.6), 0.1, 0.5))
        uncut = [np.where(share > most, np.nan, frame) for share, frame in zip(shares, self.frames, strict=True)]
        return NoiseMeter(uncut, self._psfs[0], smallest=16, blurred=self.blurred)

    def _as_counts(self, measured: Noise) -> Noise | None:
        """The noise of single photons, if the values are such counts and the `measured` noise is not as good."""
        step = self._step
        if step and (measured.spectrum or abs(measured.gain / step - 1) > 0.1 or self._settings.noise == "auto"):
            return Noise((step * (self.level - self.low)) ** 0.5, self.level, step)
        return None

    def _between_planes(self, noise: Noise, photons: bool) -> Noise:
        first, following = ([self._as_light(each) for each in planes] for planes in self._samples.neighbours())
        return refine_with_neighbours(noise, first, following, photons, self.blurred)

    def _under_blur(self, noise: Noise, frames: list[np.ndarray], blur: Blur) -> Noise:
        """Detail where the PSF should have left none counts as noise, which keeps the weight on the safe side."""
        refined = refine_with_psf(noise, frames, blur.psf[0])
        return noise if self.cut and refined.sigma < noise.sigma else refined

    def _as_light(self, frame: np.ndarray) -> np.ndarray:
        frame = np.where(frame >= self._ceiling, np.nan, frame) if self._ceiling < np.inf else frame
        return apply_gamma(frame, self._settings.gamma, self.white)
