"""From the samples of a channel to its description."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.background import Background, darkest_patches, has_even_background, patch_means
from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.compression import refine_with_compression
from napari_tvdeblur._measure.flaws import Flaws
from napari_tvdeblur._measure.light import apply_gamma, white_of
from napari_tvdeblur._measure.neighbours import refine_with_colours, refine_with_neighbours
from napari_tvdeblur._measure.noise import Noise, measure_noise
from napari_tvdeblur._measure.noise_under_blur import refine_with_psf
from napari_tvdeblur._measure.photons import as_photon_noise, counted_photons, read_variance
from napari_tvdeblur._measure.samples import Samples, darkest, some_values
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PHOTON_PRIORS

_LEAST_NOISE = 1e-4  # of the range: a noise-free image still has rounding errors and an inexact PSF
_PLAIN_RISE = 3  # times the variance, from the darkest to the brightest places


def describe_channel(
    samples: Samples, blurs: tuple[Blur, ...], settings: Settings, flaws: tuple[Flaws, ...], classic: bool
) -> tuple[Channel, bool, bool]:
    """The channel, whether it is plainly photon-limited, and whether it fits its PSF.

    `settings` are this channel's own. `classic` is for Richardson-Lucy, which takes any data as counts.
    """
    look = _Look(
        samples,
        blurs,
        settings,
        not classic and (_decides(settings) or len(blurs) > 1),
        flaws[0].cut if flaws else None,
    )
    noises = [look.noise(exposure, settings.poisson) for exposure in range(len(blurs))]
    limited = not classic and not settings.poisson and look.is_photon_limited(noises[0])
    if limited and not noises[0].gain and _decides(settings):
        noises[0] = look.noise(0, True)
    photons, read = ((1.0, _number(settings.offset) or 0.0), 0.0) if classic else (None, 0.0)
    if not classic and (settings.poisson or (settings.noise == "auto" and _takes_photons(settings, limited))):
        photons, read, noises[0] = look.photons(noises[0] if settings.poisson else look.noise(0, True))
    floor, background = look.floors(photons, limited)
    find_ceiling = settings.saturation == "auto" and look.blurred
    channel = Channel(
        noises=tuple(noises),
        photons=photons,
        read=read,
        gamma=settings.gamma,
        white=look.white,
        level=look.level,
        contrast=float(look.values.std(dtype=float)) if look.values.size else 0.0,
        floor=floor,
        background=None if classic else background,
        ceiling=samples.span[1] if find_ceiling else look.given_ceiling,
        find_ceiling=find_ceiling,
        flaws=flaws,
    )
    return channel, limited, look.fits_psf


def _decides(settings: Settings) -> bool:
    """Whether the result depends on the measured noise. Otherwise that is only reported, and a rough one will do."""
    return settings.automatic or settings.noise == "auto" or settings.texture


def _takes_photons(settings: Settings, limited: bool) -> bool:
    """The other options may already imply one kind of noise."""
    if settings.prior in PHOTON_PRIORS or settings.gain is not None or settings.offset is not None:
        return True
    return limited and settings.sigma is None and settings.solver != "mm" and settings.likelihood == "plain"


def _number(value: object) -> float | None:
    return value if isinstance(value, float) else None


class _Look:
    """One look at the samples as light, without their saturated pixels."""

    def __init__(
        self,
        samples: Samples,
        blurs: tuple[Blur, ...],
        settings: Settings,
        exact: bool,
        cut: tuple[float, float] | None,
    ) -> None:
        self._samples, self._blurs, self._settings, self._exact = samples, blurs, settings, exact
        self.fits_psf = True
        self._cut = cut if settings.gamma == 1 else None
        self.white, self.blurred = white_of(samples.span[1]), not blurs[0].is_identity
        self.given_ceiling = settings.saturation if isinstance(settings.saturation, float) else np.inf
        self._ceiling = samples.ceiling() if settings.saturation == "auto" else self.given_ceiling
        self._light = [[self._as_light(window[k]) for window in samples.windows] for k in range(len(blurs))]
        self._low, self._high = apply_gamma(np.array(samples.span), settings.gamma, self.white).tolist()
        self.values = some_values(self._light[0])
        self.level = float(self.values.mean(dtype=np.float64)) if self.values.size else samples.span[1]
        self._step = counted_photons(self._light[0], self._low) if exact or settings.poisson else None

    def noise(self, exposure: int, photons: bool) -> Noise:
        sigma, span = (
            np.broadcast_to(np.array(self._settings.sigma), len(self._blurs))[exposure],
            self._high - self._low,
        )
        if sigma is not None and not photons:
            return Noise(max(float(sigma), 1e-9 * span), 0.0, 0.0)
        frames, blur = self._light[exposure], self._blurs[exposure]
        if self._cut and exposure == 0:
            noise = self._noise_above_cut(*self._cut, photons)
        else:
            noise = measure_noise(frames, photons, rough=not (self._exact or photons), psf=blur.focal_plane)
        if self._step and exposure == 0:
            counts = Noise((self._step * (self.level - self._low)) ** 0.5, self.level, self._step)
            if noise.spectrum or abs(noise.gain / self._step - 1) > 0.1 or self._settings.noise == "auto":
                return counts
        if self._exact and not self.blurred:
            noise = refine_with_compression(noise, frames)
        if self._exact and exposure == 0 and not self._cut:
            first, following = ([self._as_light(each) for each in planes] for planes in self._samples.neighbours())
            noise = refine_with_neighbours(noise, first, following, photons, self.blurred)
        if self._exact and self.blurred and blur.is_flat:
            refined = refine_with_psf(noise, frames, blur.psf[0])
            # Detail where the PSF should have left none counts as noise, which keeps the weight on the safe side.
            self.fits_psf &= refined.sigma < max(3 * noise.sigma, 0.01 * span)
            noise = noise if self._cut and refined.sigma < noise.sigma else refined
        noise = refine_with_colours(noise, frames) if self._exact else noise
        return replace(noise, sigma=max(noise.sigma, _LEAST_NOISE * span))

    def _noise_above_cut(self, cut: float, sigma: float, photons: bool) -> Noise:
        """The values that were put in below the cut are smooth, and would make the noise look weak."""
        frames, psf = self._light[0], self._blurs[0].focal_plane
        shares = [ndimage.uniform_filter(np.float32(frame <= cut), (1, 1, 7, 7)) for frame in frames]
        # As far from the cut as leaves enough of the image to measure.
        most = float(np.clip(np.quantile(some_values(shares), 0.6), 0.1, 0.5))
        uncut = [np.where(share > most, np.nan, frame) for share, frame in zip(shares, frames, strict=True)]
        noise = measure_noise(uncut, photons, psf=psf, smallest=16)
        if np.mean(self.values <= cut) > 0.3 or not noise.sigma:
            shape = measure_noise(frames, psf=psf)
            noise = Noise(max(sigma, shape.sigma), self.level, 0.0, shape.spectrum)
        return noise

    def is_photon_limited(self, noise: Noise) -> bool:
        """Whether the variance rises severalfold with the light. A photo's encoding and its ripples mimic that."""
        if self._settings.gamma != 1 or not self.values.size or self._settings.sigma is not None:
            return False
        if not noise.gain and self._exact and self._has_background:
            noise = self.noise(0, True)  # few blocks are bright, but the brightest pixels are far brighter than they
            dark, bright = darkest(self._light[0]), self._high
            return bool(noise.variance(np.array(bright)) > 2 * _PLAIN_RISE * noise.variance(np.array(dark)))
        if not noise.gain:
            return False
        if not self._exact:
            noise = measure_noise(self._light[0], psf=self._blurs[0].focal_plane)
        dark, bright = np.quantile(self.values, (0.001, 0.999))
        visible = noise.sigma > 0.004 * (bright - dark)
        return bool(visible and noise.variance(bright) > _PLAIN_RISE * noise.variance(dark))

    def photons(self, noise: Noise) -> tuple[tuple[float, float], float, Noise]:
        """Gain and offset, the read noise's variance, and the noise that they imply where they were not measured."""
        settings, frames = self._settings, self._light[0]
        gain, offset, read = _number(settings.gain), _number(settings.offset), 0.0
        if offset is not None and self._chooses_prior() and (read := read_variance(frames, offset, noise)):
            gain = gain or noise.gain or max(noise.sigma**2 - read, 0.1 * read) / max(self.level - offset, read**0.5)
        gain, offset = as_photon_noise(noise, darkest(frames), gain, offset)
        if settings.gain is not None or settings.offset is not None or not noise.gain:
            sigma = max((gain * max(self.level - offset, 0) + read) ** 0.5, _LEAST_NOISE * (self._high - self._low))
            noise = replace(noise, sigma=sigma, level=self.level, gain=gain)
        return (gain, offset), read, noise

    def floors(self, photons: tuple[float, float] | None, limited: bool) -> tuple[float | None, Background | None]:
        """The level that means no light, and any even background."""
        settings = self._settings
        if settings.nonnegative is False or settings.solver == "mm":
            return None, None
        counts = photons is not None and settings.noise != "gaussian"
        moats = limited and settings.automatic and self.blurred
        floors = [0.0] * (counts or bool(settings.nonnegative) or (settings.noise == "auto" and self._low >= 0))
        floors += [photons[1]] if photons and floors else []
        floors += [self._cut[0]] if self._cut else []
        if moats and not photons:
            floors.append(as_photon_noise(self.noise(0, True), darkest(self._light[0]), None, None)[1])
            floors += [0.0] * (self._low >= 0)
        held = moats or (counts and self.blurred and settings.offset is None and self._chooses_prior())
        if not (held and self._has_background):
            return max(floors, default=None), None
        level, loose = darkest_patches(self._patches), None
        if not self._blurs[0].is_flat:
            # In a volume even the darkest patches hold some haze, about as much as it varies among the dark ones.
            level -= float(np.quantile(self._patches, 0.25)) - level
        if not settings.poisson:
            loose = level
        elif not self._blurs[0].is_flat and has_even_background(self.values):
            loose = float(np.quantile(self.values, 0.001))
        return max(floors), Background(level, loose)

    @cached_property
    def _patches(self) -> np.ndarray:
        return patch_means(self._light[0])

    @property
    def _has_background(self) -> bool:
        return has_even_background(self.values) or has_even_background(self._patches)

    def _chooses_prior(self) -> bool:
        """Whether the prior is one of those that suit photons, which are not held to be exact minimisers."""
        settings = self._settings
        return settings.prior in PHOTON_PRIORS or (
            settings.prior == "auto" and (settings.weight == "auto" or settings.noise == "auto")
        )

    def _as_light(self, frame: np.ndarray) -> np.ndarray:
        frame = np.where(frame >= self._ceiling, np.nan, frame) if self._ceiling < np.inf else frame
        return apply_gamma(frame, self._settings.gamma, self.white)
