"""Choosing the prior and the weight of one channel."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._measure.samples import Samples, some_values
from napari_tvdeblur._measure.score import CLEAR_LEAD
from napari_tvdeblur._operators.blur import Blur, widest
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._tile.scaling import ScaledTile
from napari_tvdeblur._weights.band_weights import band_weights, fixed_band_weights, may_hatch
from napari_tvdeblur._weights.bayes import bayes_weight
from napari_tvdeblur._weights.crops import crop_shape, representative_crops
from napari_tvdeblur._weights.model_error import camera_error, least_roughness, model_error_weight, optics_error
from napari_tvdeblur._weights.referee import band_width, held_out
from napari_tvdeblur._weights.search import Choice, Mapper, WeightSearch
from napari_tvdeblur._weights.sure import MonteCarloSure

# The best weight is plain before the last digits settle.
_SEARCH_TOL, _ROUGH_SEARCH_TOL = 5e-4, 2e-3
_NEGLIGIBLE = 0.25  # of the allowance for the PSF's error
_WIDE, _NARROW_MARGIN = 12, 0.4  # voxels, and a share of them
_HAZY_CROP = (48, 96, 96)
_LOPSIDED = 3
_SMOOTH = "roughness"
_LEAN = 2.0  # on the weight for a real specimen, which held-out pixels put too low since no PSF is exact
_NEAR_THE_LIMIT = 4  # times the least roughness
_UNSECTIONED = 0.2  # of the focal plane's light that a widefield PSF still has in its last planes


def as_given(channel: Channel, blurs: tuple[Blur, ...], steps: Steps, settings: Settings, solver: str) -> Parameters:
    """What `settings` ask for, with a weight of zero where that is yet to be chosen."""
    prior = settings.first_prior
    automatic = settings.automatic
    return Parameters(
        channel=channel,
        blurs=blurs,
        steps=steps,
        prior=prior,
        weights=(0.0,) * len(PRIORS[prior]) if automatic else tuple(np.ravel(settings.weight).tolist()),
        solver=solver,
        max_iter=settings.max_iter,
        tol=settings.tol,
        periodic=settings.boundary == "periodic",
        derivative=settings.likelihood == "derivative",
        psf_error=settings.psf_error,
        centred=bool(settings.aberration) and blurs[0].is_lopsided,
    )


def with_chosen_weight(
    parameters: Parameters, samples: Samples, settings: Settings, mapper: Mapper, progress: Progress
) -> Parameters:
    """A weight that is given stays, and the search then only chooses the prior, or finds the weight that the patch
    stage measures the given one against.
    """
    low, high = samples.span
    if low == high:
        return parameters
    choice = _search(parameters, samples, settings, mapper, progress)
    suited, *others = choice.weights
    allowed = with_allowance(suited, parameters, choice.prior)
    weights = (allowed, *others) if settings.automatic else parameters.weights
    chosen = replace(parameters, prior=choice.prior, weights=weights, tried=choice.tried)
    chosen = replace(
        chosen, leaves_noise=settings.weight == "auto", lifts_rings=settings.automatic and _may_ring(chosen, samples)
    )
    if suited and has_texture(chosen, settings):
        shares = fixed_band_weights(parameters, allowed / suited)
        if shares is None:
            tiles = sample_tiles(parameters, samples, small=True)
            shares = band_weights(_risks(tiles, settings), choice, mapper, progress) if tiles else ()
        # Calls that are told both the weight and the kind of noise keep their released pixels.
        calms = (settings.automatic or settings.noise == "auto") and may_hatch(parameters)
        chosen = replace(chosen, texture=weights[0] / suited, band_weights=shares, calms=calms)
    return chosen


def with_allowance(suited: float, parameters: Parameters, prior: str) -> float:
    """From the weight that `suited` the samples to the one that is used."""
    if prior == _SMOOTH and parameters.deblurs:
        return max(suited, allowance(parameters, prior))
    return suited + allowance(parameters, prior)


def without_allowance(parameters: Parameters) -> float:
    """A weight that `with_allowance` turns into the first one of these `parameters`."""
    if parameters.prior == _SMOOTH and parameters.deblurs:
        return parameters.weights[0]
    return parameters.weights[0] - allowance(parameters, parameters.prior)


def allowance(parameters: Parameters, prior: str) -> float:
    """The part of an automatic weight that is there for the PSF's error, and not for the noise."""
    if prior == _SMOOTH:
        return least_roughness(parameters.blurs[0], parameters.channel)
    psf_error = parameters.psf_error or optics_error(parameters.blurs[0], parameters.confirmed_optics)
    if parameters.deblurs:
        # Where the PSF is known to be inexact, much of what was measured as noise is that same error.
        psf_error = max(psf_error, camera_error(parameters.channel) / (4 if psf_error else 1))
    return model_error_weight(prior, parameters.channel, psf_error)


def _may_ring(parameters: Parameters, samples: Samples) -> bool:
    """Dark rings show around lights in a dark scene. In a daylit one, or in print, what is dark is mostly detail."""
    if not (parameters.psf_error > 0 and parameters.deblurs) or parameters.steps[0] or parameters.channel.photons:
        return False
    dark, middle, bright = np.quantile(some_values([window[0] for window in samples.windows]), (0.01, 0.5, 0.99))
    return bool(bright - middle > _LOPSIDED * (middle - dark))


def has_texture(parameters: Parameters, settings: Settings) -> bool:
    """Patches gain nothing in a volume that is deblurred in 3-D, and harm a smooth specimen that is deblurred."""
    return settings.texture and not (parameters.deblurs and (parameters.steps[0] or parameters.prior == _SMOOTH))


def _search(parameters: Parameters, samples: Samples, settings: Settings, mapper: Mapper, progress: Progress) -> Choice:
    channel = parameters.channel
    if not (tiles := sample_tiles(parameters, samples)):
        return Choice(parameters.prior, parameters.weights)
    if settings.weight == "bayes":
        variance = 1.0 if channel.photons else min(noise.sigma for noise in channel.noises) ** 2
        return bayes_weight(tiles, variance, mapper, progress)
    priors = _priors(parameters, settings)
    # A call that is told to expect even noise is believed, and under that model Stein's estimate is the more exact.
    referees = [] if settings.noise == "gaussian" else held_out(tiles, band_width(parameters.blurs[0]))
    may_smooth = "tv-photon" in priors[1:] and (band_width(parameters.blurs[0]) > 0 or not parameters.deblurs)
    may_smooth &= not channel.noises[0].uneven  # it has one strength for the whole frame
    hazy = bool(parameters.blurs[0].haze)  # such a stack mostly wants the least weight that is allowed
    bounded = [each for each in (*priors, *[_SMOOTH] * may_smooth) if hazy or each == _SMOOTH]
    least = {each: _NEGLIGIBLE * allowance(parameters, each) for each in bounded}
    search = WeightSearch(referees or _risks(tiles, settings), mapper, progress, least)
    best = search.best(priors)
    if may_smooth:
        best = _smooth_or(best, search, parameters, settings)
    leans = referees and (parameters.from_optics or best.prior == _SMOOTH)
    return replace(best, weights=tuple(_LEAN * each for each in best.weights)) if leans else best


def _smooth_or(best: Choice, search: WeightSearch, parameters: Parameters, settings: Settings) -> Choice:
    # With no blur, the guess is as good as a search.
    smooth = search.best([_SMOOTH]) if parameters.deblurs else search.at_guess(_SMOOTH)
    if not (_is_tied(smooth, best, parameters) if parameters.deblurs else smooth.score.total < best.score.total):
        return best
    if settings.automatic:
        return smooth
    # A weight that is given is meant for one of the two, and their weights are not alike.
    return min(smooth, best, key=lambda each: each.steps_from(parameters.weights))


def _is_tied(smooth: Choice, best: Choice, parameters: Parameters) -> bool:
    """Held-out pixels cannot see what the PSF does not pass, such as the edges of a mosaic. Real specimens have none,
    so in a microscope's image a tie goes to the smooth prior."""
    if smooth.score.is_grossly_worse(best.score):
        return False
    # Under optics that are stated a little too wide, whatever sharpens most predicts best, and is least true.
    blind = parameters.from_optics and smooth.weights[0] < _NEAR_THE_LIMIT * allowance(parameters, _SMOOTH)
    return blind or smooth.score.evened().lag(best.score.evened()) < CLEAR_LEAD * parameters.from_microscope


def sample_tiles(parameters: Parameters, samples: Samples, small: bool = False) -> list[ScaledTile]:
    """A few crops that stand for the channel, without the flat ones."""
    channel, volume = parameters.channel, parameters.steps[0] > 0
    shape = crop_shape(widest([blur.reach for blur in parameters.blurs]), volume, small)
    if hazy := bool(parameters.blurs[0].haze):  # what comes from further away counts as haze
        shape = tuple(map(min, shape, _HAZY_CROP))
    crops = representative_crops(samples, shape, channel.noises[0], small, exact=hazy)
    whole = samples.whole and crops[0].pixels.shape == samples.windows[0].shape
    searcher = for_trials(parameters, whole)
    tiles = (ScaledTile(list(crop.pixels), searcher.within(crop.start, crop.pixels.shape[2:])) for crop in crops)
    return [tile for tile in tiles if not tile.flat]


def for_trials(parameters: Parameters, whole: bool) -> Parameters:
    """Trials on repaired crops, which may be `whole` frames, have their own limits, however the user limits the run."""
    channel, volume = parameters.channel, parameters.steps[0] > 0
    return replace(
        parameters,
        channel=replace(channel, flaws=()),
        blurs=tuple(blur.thinned() for blur in parameters.blurs),
        solver="auto",
        tol=_ROUGH_SEARCH_TOL if (channel.photons and parameters.deblurs) or parameters.blurs[0].haze else _SEARCH_TOL,
        max_iter=100,
        periodic=parameters.periodic and whole,
        # A widefield PSF's margin is several times the crop, and a narrow one leads to the same weight.
        margin=_NARROW_MARGIN if volume and max(widest([blur.margin for blur in parameters.blurs])) > _WIDE else 1.0,
    )


def _risks(tiles: list[ScaledTile], settings: Settings) -> list[MonteCarloSure]:
    pixels = sum(tile.problem.observations[0].data.size for tile in tiles)
    # Calls that are told the kind of noise keep their released probe, and with it their pixels.
    return [MonteCarloSure(tile, seed, pixels, by_rank=settings.noise == "auto") for seed, tile in enumerate(tiles)]


def _priors(parameters: Parameters, settings: Settings) -> tuple[str, ...]:
    """The priors to try, starting with the one that is kept unless another is clearly better."""
    photons = parameters.channel.photons
    if settings.prior != "auto" or not ((photons and settings.automatic) or settings.noise == "auto"):
        return (parameters.prior,)
    edges, shading = ("tv-photon", "blend-photon") if photons else ("tv", "blend")
    if photons and parameters.channel.noises[0].spectrum and not parameters.deblurs:
        return (shading,)  # the other puts back lost light from the data, and with it the coarse part of such noise
    light = parameters.blurs[0].psf.sum(axis=(1, 2))
    if len(light) > 2 and light[[0, -1]].mean() > _UNSECTIONED * light.max():
        # Such a microscope does not see how even light is spread in depth. Every judge is blind there too, which is
        # just where total variation builds its stairs, and the smooth prior its waves.
        return (shading,)
    return (shading, edges) if photons or parameters.steps[0] else (edges, shading)
