"""How much of each band of detail the patch stage should supply, by the same estimate of the error as the weight."""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._texture.bands import BANDS
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.search import Choice, Mapper
from napari_tvdeblur._weights.sure import MonteCarloSure

_USUAL, _PULL = 0.9, 0.03  # where the estimate is silent the share is the usual one, toward which it is pulled a little
_UNVOUCHED = 0.1
_INEXACT, _BESIDE_RIPPLES = 2.0, (0.7, 0.35, 0.0)
_CLEAR = 10  # times the noise


def fixed_band_weights(parameters: Parameters, model_error: float) -> tuple[float, ...] | None:
    """The shares where the estimate cannot do better, or None. An inexact PSF has raised the weight by `model_error`.

    Such a PSF leaves ripples, which patches would take for a pattern, and which the estimate cannot see. In a blurred
    image of high contrast the patches win in every band, so that no shares are needed.
    """
    channel, noise = parameters.channel, parameters.channel.noises[0]
    if model_error > _INEXACT:
        # A broad blur has left no detail that is as small as a patch.
        return (0.0,) * BANDS if parameters.blurs[0].is_broad else _BESIDE_RIPPLES
    clear = parameters.deblurs and not channel.photons and channel.contrast > _CLEAR * noise.sigma
    # Much of a camera's noise shows only in busy places, so the estimate underrates it.
    return () if clear or (noise.curve and noise.coarse and not parameters.deblurs) else None


def may_hatch(parameters: Parameters) -> bool:
    """In a faint image, real detail is as weak as a pattern in the noise, and must stay."""
    channel, noise = parameters.channel, parameters.channel.noises[0]
    if not parameters.deblurs:
        return bool(noise.curve)  # a camera's noise is uneven, so some of it gets through
    return not channel.photons and channel.contrast > _CLEAR / 2 * noise.sigma


def band_weights(
    crops: Sequence[MonteCarloSure], choice: Choice, mapper: Mapper, progress: Progress
) -> tuple[float, ...]:
    terms = sum(mapper(lambda crop: crop.texture_terms(choice.prior, choice.weights, lambda _: progress(1)), crops))
    if not np.isfinite(terms).all():
        return (0.0,) * BANDS
    matrix, target = np.hsplit(np.asarray(terms), [BANDS])
    pull = _PULL * np.diag(matrix) + 1e-300
    shares = np.full(BANDS, _USUAL)
    # How much coloured noise there is in the coarse band is only extrapolated, so the estimate cannot vouch for it.
    most = [*[1] * (BANDS - 1), _UNVOUCHED if crops[0].tile.parameters.channel.noises[0].spectrum else 1]
    for _ in range(30):
        for k in range(BANDS):
            slope = target[k, 0] - matrix[k] @ shares + pull[k] * (_USUAL - shares[k])
            shares[k] = np.clip(shares[k] + slope / (matrix[k, k] + pull[k]), 0, most[k])
    return tuple(shares.round(3).tolist())
