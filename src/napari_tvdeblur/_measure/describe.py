"""From the samples of a channel to its description."""

from dataclasses import replace
from typing import NamedTuple

from napari_tvdeblur._measure.bounds import lower_bounds
from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.noise.photons import as_photon_noise, check_gain, read_variance
from napari_tvdeblur._measure.repair.flaws import Flaws
from napari_tvdeblur._measure.sampled_light import LEAST_NOISE, SampledLight
from napari_tvdeblur._measure.samples import Samples, darkest
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PHOTON_PRIORS


class Description(NamedTuple):
    """The channel, and whether it is plainly photon-limited."""

    channel: Channel
    photon_limited: bool = False


def describe_channel(
    samples: Samples,
    blurs: tuple[Blur, ...],
    settings: Settings,
    flaws: tuple[Flaws, ...],
    rings: bool,
    from_optics: bool,
) -> Description:
    """`settings` are this channel's own. `rings` is as for `lower_bounds`.

    A blur `from_optics` is often a little too wide, so that detail would pass for noise under it.
    """
    from_optics &= settings.automatic  # a weight that is given goes with the description that the releases gave
    light = SampledLight(samples, blurs, settings, flaws[0].cut if flaws else None, trusts_psf=not from_optics)
    noises = [light.noise(exposure, settings.poisson) for exposure in range(len(blurs))]
    expected = from_optics and settings.noise == "auto"
    limited = not settings.poisson and light.is_photon_limited(expected)
    if limited and not noises[0].gain and settings.rests_on_noise:
        noises[0] = light.noise(photons=True)
    photons, read = None, 0.0
    if settings.poisson or (settings.noise == "auto" and _takes_photons(settings, limited)):
        photons, read, noises[0] = _photon_scale(light, settings)
    if settings.noise == "auto" and settings.automatic and settings.sigma is None and light.has_uneven(noises[0]):
        noises[0] = replace(noises[0], uneven=True)
    floor, background = lower_bounds(light, settings, photons and photons[1], limited, rings, blurs[0])
    channel = _channel(light, settings, noises, flaws)
    channel = replace(channel, photons=photons, read=read, floor=floor, background=background)
    return Description(channel, limited)


def describe_as_counts(
    samples: Samples, blurs: tuple[Blur, ...], settings: Settings, flaws: tuple[Flaws, ...]
) -> Description:
    """For a solver that takes any data as counts, whatever its noise."""
    light = SampledLight(samples, blurs, settings, flaws[0].cut if flaws else None)
    channel = _channel(light, settings, [light.noise()], flaws)
    floor = light.cut[0] if light.cut else None
    return Description(replace(channel, photons=(1.0, _number(settings.offset) or 0.0), floor=floor))


def _channel(light: SampledLight, settings: Settings, noises: list[Noise], flaws: tuple[Flaws, ...]) -> Channel:
    """With even noise and no bounds."""
    return Channel(
        noises=tuple(noises),
        photons=None,
        read=0.0,
        gamma=settings.gamma,
        white=light.white,
        level=light.level,
        contrast=float(light.values.std(dtype=float)) if light.values.size else 0.0,
        floor=None,
        background=None,
        saturation=light.saturation,
        flaws=flaws,
    )


def _takes_photons(settings: Settings, limited: bool) -> bool:
    """The other options may already imply one kind of noise."""
    if settings.prior in PHOTON_PRIORS or settings.gain is not None or settings.offset is not None:
        return True
    return limited and settings.sigma is None and settings.solver != "mm" and settings.likelihood == "plain"


def _photon_scale(light: SampledLight, settings: Settings) -> tuple[tuple[float, float], float, Noise]:
    """Gain and offset, the read noise's variance, and the noise that they imply where they were not measured."""
    noise, gain, offset, read = light.noise(photons=True), _number(settings.gain), _number(settings.offset), 0.0
    if gain:
        check_gain(gain, light.high - light.low)
    if offset is not None and settings.suits_photons and (read := read_variance(light.frames, offset, noise)):
        gain = gain or noise.gain or max(noise.sigma**2 - read, 0.1 * read) / max(light.level - offset, read**0.5)
    gain, offset = as_photon_noise(noise, darkest(light.frames), gain, offset)
    if settings.gain is not None or settings.offset is not None or not noise.gain:
        sigma = max((gain * max(light.level - offset, 0) + read) ** 0.5, LEAST_NOISE * (light.high - light.low))
        noise = replace(noise, sigma=sigma, level=light.level, gain=gain, curve=())
    return (gain, offset), read, noise


def _number(value: object) -> float | None:
    return value if isinstance(value, float) else None
