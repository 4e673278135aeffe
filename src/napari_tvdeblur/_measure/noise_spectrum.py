"""Finding noise that neighbouring pixels share, as after demosaicing, enlarging, filtering or slow scanning.

Such noise is strongest at the middle frequencies, where texture lives too. What tells them apart is that noise is the
same everywhere. From the flattest blocks to the next flattest, texture grows along with the scene's coarse structure,
and noise does not.
"""

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.blocks import EDGE, BlockSpectra, brightness_groups, variance_line

_COARSE, _MIDDLE = 0.2, 0.6  # upper ends, as shares of the Nyquist frequency; the coarse band always holds some scene
_TIERS = ((0.0, 0.15), (0.15, 0.35))  # the flattest blocks, and the next flattest
_FEWEST, _FEWEST_UNDER_BLUR, _FEWEST_COSINES = 100, 20, 18
_LEAST_SHARE = 0.5  # of a frequency's power; below it the noise cannot be seen behind the texture
_CERTAIN_SHARE = 0.8  # above it, the power is no texture, even one as even as gravel
_LEAST_EXCESS = 1.35  # times the weakest frequencies' power
_MOST_RISE = 2.0  # over any lower frequency
_SCENES_FALL = 0.16  # from the middle band to the fine one; a sharp scene falls less
_EVEN = 0.56  # for noise, the calmest blocks have about 0.75 of the power of the calm ones
_STEEPEST = 0.1  # the fall across the middle band; noise is shared over a few pixels at most


def find_spectrum(spectra: BlockSpectra, passed: np.ndarray | None) -> tuple[np.ndarray, float] | None:
    """The variances by frequency at the mean level, and the share by which they rise with it; None for white noise.

    `passed` is the share of the scene's power that a known blur leaves, per cosine.
    """
    if len(spectra.power) < (_FEWEST if passed is None else _FEWEST_UNDER_BLUR) or spectra.shape != (EDGE, EDGE):
        return None
    if (table := _table(spectra, passed, slope := _slope(spectra, False))) is None:
        return None
    # A slope that is not clear could mislead the search for colour. Once that is found, it keeps the darkest blocks
    # from standing for all.
    if (gentle := _slope(spectra, True)) > slope and (better := _table(spectra, passed, gentle)) is not None:
        table, slope = better, gentle
    return None if passed is None and _is_texture(spectra, table, slope) else (table, slope)


def _is_texture(spectra: BlockSpectra, table: np.ndarray, slope: float) -> bool:
    """Foliage or masonry can fill a frame, and its spectrum falls like a scene's. Unlike noise, it has calm places."""
    radius, variances = spectra.radius, table.ravel()[1:]
    middle, fine = ((radius > low) & (radius <= high) for low, high in ((0.4, _MIDDLE), (0.8, 1)))
    if variances[fine].mean() < _SCENES_FALL * variances[middle].mean():
        return False
    band = (radius > 0.3) & (radius < 0.7)
    expected = np.maximum(1 + slope * (spectra.levels - spectra.levels.mean()), 0.05)
    calmest, calm = np.quantile(spectra.power[:, band] @ (1 / (variances[band] + 1e-30)) / expected, (0.02, 0.25))
    return bool(calmest < _EVEN * calm)


def _table(spectra: BlockSpectra, passed: np.ndarray | None, slope: float) -> np.ndarray | None:
    radius = spectra.radius
    flat, busier = flat_tiers(spectra, slope, _TIERS)
    smooth, share = _smoothed(spectra, flat, 0.8), _noise_share(spectra, flat, busier)
    # Shared noise falls with frequency. A peak is a weave or a grating, however even it is.
    smooth = np.minimum(smooth, _MOST_RISE * _lowest_within(spectra, flat))
    inner, outer = ((radius > low) & (radius <= high) for low, high in ((_COARSE, 0.36), (0.36, _MIDDLE)))
    if flat[outer].mean() < _STEEPEST * flat[inner].mean() or flat[inner].mean() > _MOST_RISE * np.median(flat[inner]):
        return None
    certain = (share >= _CERTAIN_SHARE) & (radius > _COARSE)
    if passed is not None:
        # A scene's spectrum does not rise with frequency, which bounds how much of it can come through the blur.
        # Each block's rim also leaks some of it along the axes.
        leak = np.outer(*[1 / (1 + (np.arange(EDGE) / 4) ** 4)] * 2).ravel()[1:]
        scene = flat[inner].mean() * passed / passed[inner].mean()
        certain = (certain & (smooth > 5 * scene)) | (
            (smooth > 4 * (scene + leak * flat[inner].mean())) & (radius > _COARSE)
        )
        share = np.where(certain, np.maximum(share, _CERTAIN_SHARE), share)
    weakest = np.quantile(smooth, 0.15)
    scatter = (2 / (_TIERS[0][1] * len(spectra.power))) ** 0.5
    # Near the coarse band, the tail of a fine and even scene, such as a mesh of fibres, passes for a mild colour.
    least = np.where(radius < 0.45, 2 * _LEAST_EXCESS, _LEAST_EXCESS + scatter) * weakest
    if np.count_nonzero(certain & (share * smooth > least)) < _FEWEST_COSINES:
        return None
    seen = (share >= _LEAST_SHARE) & (radius > _COARSE)
    noise = np.where(seen, share * smooth, np.minimum(smooth, _highest_beyond(spectra, seen * share * smooth)))
    noise = np.clip(noise, np.minimum(smooth, weakest), 2.5 * noise[certain].max())
    return _with_coarse_band(spectra, noise, flat, busier) * spectra.unit**2


def _with_coarse_band(spectra: BlockSpectra, noise: np.ndarray, flat: np.ndarray, busier: np.ndarray) -> np.ndarray:
    """The scene hides the noise there, so its spectrum is continued as a bell, which levels off by itself.

    If it is still climbing steeply, and the flattest blocks are even there too, they are partly believed instead.
    """
    radius, coarse = spectra.radius, spectra.radius <= _COARSE
    near, far = (noise[(radius > low) & (radius < high)].mean() for low, high in ((_COARSE, 0.3), (0.3, 0.45)))
    rise = np.clip(np.log(near / far) / (0.14 - 0.065), 0, 8)  # those are the two rings' mean squared radii
    bell = near * np.exp(rise * (0.065 - radius[coarse] ** 2))
    excess = float(np.median(flat[coarse] / bell))
    if 1 < excess < 2.5 and np.median(busier[coarse] / flat[coarse]) < 1.3:
        bell *= min(excess, 1.5) ** np.interp(near / far, (1.3, 1.55), (0, 1))
    table = noise.copy()
    table[coarse] = bell
    return spectra.as_table(table, bell.max())


def flat_tiers(spectra: BlockSpectra, slope: float, tiers: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Per tier of blocks, from flat to busy, each cosine's mean power at the mean level.

    Blocks are ranked by one half of the cosines and measured by the other, or the lucky low ones would be picked.
    """
    expected = np.maximum(1 + slope * (spectra.levels - spectra.levels.mean()), 0.05)
    power = spectra.power / expected[:, None].astype(np.float32)
    typical = np.quantile(power[:: len(power) // 300 + 1], 0.3, axis=0) + np.float32(1e-20)
    means = np.zeros((len(tiers), power.shape[1]))
    for half in (spectra.even, ~spectra.even):
        order = np.argsort(power @ ((half & (spectra.radius <= _MIDDLE)) / typical), kind="stable")
        for mean, (low, high) in zip(means, tiers, strict=True):
            mean[~half] = power[order[int(low * len(order)) : int(high * len(order))]].mean(axis=0)[~half]
    return means


def _slope(spectra: BlockSpectra, photons: bool) -> float:
    """Bright areas tend to have more texture, but unlike photon noise that does not show in two bands alike."""
    levels, slopes = spectra.levels - spectra.levels.mean(), []
    groups = brightness_groups(levels, spectra.power[:, (spectra.radius <= 0.3) | ~spectra.even].mean(axis=1))
    for low, high in ((0.3, _MIDDLE), (_MIDDLE, 0.9)):
        band = (spectra.radius > low) & (spectra.radius <= high) & spectra.even
        variance, slope = variance_line(groups, levels, spectra.power[:, band].mean(axis=1), int(band.sum()), photons)
        slopes.append(slope / variance if variance > 0 else 0.0)
    return min(slopes)


def _noise_share(spectra: BlockSpectra, flat: np.ndarray, busier: np.ndarray) -> np.ndarray:
    """Per cosine, how much of the flattest blocks' power is left when it is extrapolated to a block with no scene."""
    both = _smoothed(spectra, flat + busier, 0.8)
    both += np.quantile(both, 0.6) + 1e-30  # cosines with next to no power would show only their neighbours' leaks
    scatter = (0.2 / (_TIERS[0][1] * len(spectra.power))) ** 0.5
    growth = _smoothed(spectra, busier / both, 1.6) / (_smoothed(spectra, flat / both, 1.6) + 1e-30) - 1 - scatter
    coarse = spectra.radius <= _COARSE
    scene_growth = max(float(np.exp(np.log((busier[coarse] + 1e-30) / (flat[coarse] + 1e-30)).mean())) - 1, 0)
    # A scene's spectrum keeps climbing toward the coarse band. One that levels off there, from far above its weakest
    # part, has no scene in it, and then growth only shows that the
    # noise is not quite Gaussian, so that the flattest blocks have less than their share.
    weakest, inner = np.quantile(flat, 0.15), flat[~coarse & (spectra.radius <= 0.36)].mean() + 1e-30
    levelled = np.clip(4.3 - flat[coarse].mean() / inner, 0, 1) * np.clip(inner / (3 * weakest + 1e-30) - 1, 0, 1)
    # Beyond a doubling, coarse structure and texture no longer grow in step.
    return np.clip(1 - growth / (min(scene_growth, 1.0) + 0.15) * (1 - levelled), 0, 1) * (
        1 + 1.5 * levelled * np.clip(growth, 0, 0.25)
    )


def _highest_beyond(spectra: BlockSpectra, power: np.ndarray) -> np.ndarray:
    """Shared noise falls with frequency, so where it is hidden it is at least as strong as further out."""
    table = spectra.as_table(power)[::-1, ::-1]
    return np.maximum.accumulate(np.maximum.accumulate(table, axis=0), axis=1)[::-1, ::-1].ravel()[1:]


def _lowest_within(spectra: BlockSpectra, power: np.ndarray) -> np.ndarray:
    table = ndimage.median_filter(spectra.as_table(power, np.inf), 2)
    return np.minimum.accumulate(np.minimum.accumulate(table, axis=0), axis=1).ravel()[1:]


def _smoothed(spectra: BlockSpectra, power: np.ndarray, width: float) -> np.ndarray:
    """Averaged over neighbouring cosines, without the coarse ones leaking outward."""
    counted = spectra.as_table(1.0 * (spectra.radius > _COARSE))
    total, count = (ndimage.gaussian_filter(each, width) for each in (spectra.as_table(power) * counted, counted))
    return (total / np.maximum(count, 1e-9)).ravel()[1:]
