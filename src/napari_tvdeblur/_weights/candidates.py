"""Which priors compete, who judges them, and which wins a tie."""

import math
from dataclasses import replace

from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._measure.score import CLEAR_LEAD
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import SMOOTH
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.bayes import bayes_weight
from napari_tvdeblur._weights.model_error import allowance, with_allowance
from napari_tvdeblur._weights.referee import band_width, held_out
from napari_tvdeblur._weights.search import Choice, Mapper, WeightSearch, step_of
from napari_tvdeblur._weights.trials import sample_tiles, stein_judges

_MIN_WEIGHT_FRACTION = 0.25  # of the allowance for the PSF's error; a lower weight is negligible beside it
_HELD_OUT_CORRECTION = 2.0  # on a real specimen's weight, which held-out pixels put too low since no PSF is exact
_NEAR_MIN_ROUGHNESS = 4  # times the least roughness; real spots under too wide a PSF ask for under a quarter of it
_WIDEFIELD_END_LIGHT = 0.2  # of the focal plane's light that a widefield PSF still has in its last planes


def best_candidate(
    parameters: Parameters, samples: Samples, settings: Settings, mapper: Mapper, progress: Progress
) -> Choice:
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
    may_smooth &= not parameters.blurs[0].band  # its weight would mean another thing on a coarse grid
    hazy = bool(parameters.blurs[0].haze)  # such a stack mostly wants the least weight that is allowed
    bounded = [each for each in (*priors, *[SMOOTH] * may_smooth) if hazy or each == SMOOTH]
    least = {each: _MIN_WEIGHT_FRACTION * allowance(parameters, each) for each in bounded}
    search = WeightSearch(referees or stein_judges(tiles, settings), mapper, progress, least)

    def corrected(choice: Choice) -> Choice:
        applies = referees and (parameters.from_optics or choice.prior == SMOOTH)
        applies = applies and choice.weights[0] > least.get(choice.prior, 0)  # or else the allowance does that
        return (
            replace(choice, weights=tuple(_HELD_OUT_CORRECTION * each for each in choice.weights))
            if applies
            else choice
        )

    best = search.best(priors)
    if not (may_smooth and (smooth := _smooth_if_preferred(best, search, parameters))):
        return corrected(best)
    if settings.automatic:
        return corrected(smooth)
    # A weight that is given is meant for one of the two, and their weights are not alike.
    return min(map(corrected, (smooth, best)), key=lambda each: _distance(each, parameters))


def _smooth_if_preferred(best: Choice, search: WeightSearch, parameters: Parameters) -> Choice | None:
    """The smooth prior, if it is to be preferred."""
    if parameters.deblurs:
        return smooth if _is_tied(smooth := search.best([SMOOTH]), best, parameters) else None
    smooth = search.at_guess(SMOOTH)  # with no blur, the guess is as good as a search
    return smooth if smooth.score.total < best.score.total else None


def _distance(choice: Choice, parameters: Parameters) -> float:
    """From the weight that was given to the one that would be used, in steps of the search."""
    ratio = max(parameters.weights[0], 1e-300) / with_allowance(choice.weights[0], parameters, choice.prior)
    return abs(math.log(ratio, step_of(choice.prior)))


def _is_tied(smooth: Choice, best: Choice, parameters: Parameters) -> bool:
    """Held-out pixels cannot see what the PSF does not pass, such as the edges of a mosaic. Real specimens have none,
    so in a microscope's image a tie goes to the smooth prior."""
    if smooth.score.is_grossly_worse(best.score):
        return False
    # Under optics that are stated a little too wide, whatever sharpens most predicts best, and is least true.
    referee_is_biased = parameters.from_optics and smooth.weights[0] < _NEAR_MIN_ROUGHNESS * allowance(
        parameters, SMOOTH
    )
    return referee_is_biased or smooth.score.evened().lag(best.score.evened()) < CLEAR_LEAD * parameters.from_microscope


def _priors(parameters: Parameters, settings: Settings) -> tuple[str, ...]:
    """The priors to try, starting with the one that is kept unless another is clearly better."""
    photons = parameters.channel.photons
    if settings.prior != "auto" or not ((photons and settings.automatic) or settings.noise == "auto"):
        return (parameters.prior,)
    edges, shading = ("tv-photon", "blend-photon") if photons else ("tv", "blend")
    if photons and parameters.channel.noises[0].spectrum and not parameters.deblurs:
        return (shading,)  # the other puts back lost light from the data, and with it the coarse part of such noise
    light = parameters.blurs[0].psf.sum(axis=(1, 2))
    if len(light) > 2 and light[[0, -1]].mean() > _WIDEFIELD_END_LIGHT * light.max():
        # Such a microscope does not see how even light is spread in depth. Every judge is blind there too, which is
        # just where total variation builds its stairs, and the smooth prior its waves.
        return (shading,)
    return (shading, edges) if photons or parameters.steps[0] else (edges, shading)
