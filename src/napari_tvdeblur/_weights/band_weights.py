"""How much of each band of detail the patch stage should supply, by the same estimate of the error as the weight."""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._progress import Progress
from napari_tvdeblur._texture.bands import BANDS
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.search import Choice, Mapper
from napari_tvdeblur._weights.sure import MonteCarloSure

_DEFAULT_SHARE = 0.9  # of a band, from the patches, where the risk estimate does not constrain it
_RIDGE = 0.03  # of the risk's curvature; pulls each share toward that default
_MAX_COARSE_SHARE = 0.1  # of the coarse band, under coloured noise
_INEXACT_WEIGHT_RATIO = 2.0  # a PSF whose error raises the weight by more than this factor counts as inexact
_INEXACT_PSF_SHARES = (0.7, 0.35, 0.0)  # of the fine, the middle and the coarse band, under such a PSF
_HIGH_CONTRAST = 10  # times the noise; above it, a blurred image takes every band from the patches


def fixed_band_weights(parameters: Parameters, model_error: float) -> tuple[float, ...] | None:
    """The shares where the estimate cannot do better, or None. An inexact PSF has raised the weight by `model_error`.

    Such a PSF leaves ripples, which patches would take for a pattern, and which the estimate cannot see. In a blurred
    image of high contrast the patches win in every band, so that no shares are needed.
    """
    channel, noise = parameters.channel, parameters.channel.noises[0]
    if model_error > _INEXACT_WEIGHT_RATIO:
        # A broad blur has left no detail that is as small as a patch.
        return (0.0,) * BANDS if parameters.blurs[0].is_broad else _INEXACT_PSF_SHARES
    high_contrast = parameters.deblurs and not channel.photons and channel.contrast > _HIGH_CONTRAST * noise.sigma
    # Much of a camera's noise shows only in busy places, so the estimate underrates it.
    return () if high_contrast or (noise.curve and noise.coarse and not parameters.deblurs) else None


def may_hatch(parameters: Parameters) -> bool:
    """Whether patterns made of noise are to be removed. Not in a faint image, whose real detail is as weak."""
    channel, noise = parameters.channel, parameters.channel.noises[0]
    if not parameters.deblurs:
        return bool(noise.curve)  # a camera's noise is uneven, so some of it gets through
    return not channel.photons and channel.contrast > _HIGH_CONTRAST / 2 * noise.sigma


def band_weights(
    crops: Sequence[MonteCarloSure], choice: Choice, mapper: Mapper, progress: Progress
) -> tuple[float, ...]:
    terms = sum(mapper(lambda crop: crop.texture_terms(choice.prior, choice.weights, lambda _: progress(1)), crops))
    if not np.isfinite(terms).all():
        return (0.0,) * BANDS
    matrix, target = np.hsplit(np.asarray(terms), [BANDS])
    ridge = _RIDGE * np.diag(matrix) + 1e-300
    shares = np.full(BANDS, _DEFAULT_SHARE)
    # How much coloured noise there is in the coarse band is only extrapolated, so the estimate is unreliable there.
    limits = [*[1] * (BANDS - 1), _MAX_COARSE_SHARE if crops[0].tile.parameters.channel.noises[0].spectrum else 1]
    for _ in range(30):
        for k in range(BANDS):
            slope = target[k, 0] - matrix[k] @ shares + ridge[k] * (_DEFAULT_SHARE - shares[k])
            shares[k] = np.clip(shares[k] + slope / (matrix[k, k] + ridge[k]), 0, limits[k])
    return tuple(shares.round(3).tolist())
