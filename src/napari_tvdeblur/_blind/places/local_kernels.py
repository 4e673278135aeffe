"""Kernels that explain a part of a picture: discs of any radius, or one straight motion."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._blind.estimates import MotionEstimate
from napari_tvdeblur._blind.families.motion import find_motion
from napari_tvdeblur._blind.places.local_fit import LocalFit, mixture, smoothed
from napari_tvdeblur._threads import side_by_side
from napari_tvdeblur.psf import disk, motion

_RADII = np.r_[np.arange(1.5, 6.5, 0.25), np.arange(6.5, 10, 0.5)]
_SMALLEST_RADIUS = 1.9  # in a map; below it, a place counts as sharp
_SURROUNDINGS = 7  # cells
_DISCOUNT = 0.54  # on the evidence for a disc, of which most photos have a little in their background
_BEST_SHARE = 0.1  # of the picture, by which a kernel is judged
_FORBIDDING = 0.3  # log variance
_NEARLY_AS_GOOD = 0.85  # of the evidence for a map of radii
_WINDOW = 160  # pixels
_SHORTEST_PATH = 6  # pixels


@dataclass(frozen=True)
class Explanation:
    """By cell: the least `cost` of its kernels and of similar ones, and the `evidence` that they beat mere softness.

    A defocus has `radii`, by cell or one for all, and a straight blur has a `motion`.
    """

    cost: np.ndarray
    evidence: np.ndarray
    radii: np.ndarray | None = None
    motion: MotionEstimate | None = None

    @property
    def strength(self) -> float:
        """The evidence where it is best."""
        best = float(self.evidence[self.evidence >= np.quantile(self.evidence, 1 - _BEST_SHARE)].mean())
        return best if self.motion else best * _DISCOUNT


def explanations(fit: LocalFit, kind: str, pulse: Callable[[], None]) -> Iterator[Explanation]:
    """Of that `kind`, or of any if it is "auto"."""
    soft = fit.soft_cost
    if kind in ("auto", "defocus"):
        yield _defocus(fit, soft)
    windows = _striped_windows(fit.light) if kind in ("auto", "motion") else ()
    for found in side_by_side(lambda window: find_motion([window], "auto", lambda _: pulse()), windows):
        if found.length >= _SHORTEST_PATH:
            # A scene's own streaks are soft along their direction too, but leave no dark bands in the spectrum.
            lengths = found.length * np.array([0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5])
            streaky = fit.costs(
                mixture([motion(each, found.angle) for each in some]) for some in (lengths[:4], lengths)
            )
            cost = fit.cost(found.psf)
            yield Explanation(
                np.minimum(cost, fit.cost(mixture([motion(each, found.angle) for each in lengths[3:]]))),
                np.minimum(soft, smoothed(streaky).min(axis=0)) - smoothed(cost),
                None,
                found,
            )


def _defocus(fit: LocalFit, soft: np.ndarray) -> Explanation:
    """One radius for all is preferred if it explains the picture nearly as well."""
    costs = fit.costs(map(disk, _RADII))
    gains = soft - smoothed(costs)
    votes = smoothed(np.maximum(gains, 0) ** 2, _SURROUNDINGS)
    # Where a place shows nothing, the nearest ones that do decide.
    best = np.argmax(votes + 0.03 * smoothed(votes, 4 * _SURROUNDINGS), axis=0)
    radii = smoothed(_RADII[ndimage.median_filter(best, 2 * _SURROUNDINGS + 1)])
    # Too large a disc rings. At the edge of a nearer object, its own detail forbids one.
    near = smoothed(costs, 1.5)
    largest = np.where(near < near.min(axis=0) + _FORBIDDING, _RADII[:, None, None], 0).max(axis=0)
    radii = np.minimum(radii, smoothed(largest, 1))
    own = np.take_along_axis(gains, best[None], 0)[0]
    totals = np.maximum(gains, 0).sum(axis=(1, 2))
    if totals[one := int(np.argmax(totals))] > _NEARLY_AS_GOOD * np.maximum(own, 0).sum():
        return Explanation(costs[max(one - 2, 0) : one + 3].min(axis=0), gains[one], _RADII[one].reshape(1, 1))
    alike = np.where(_RADII[:, None, None] > 0.75 * radii, costs, np.inf).min(axis=0)
    return Explanation(alike + (radii < _SMALLEST_RADIUS), own, radii)


def _striped_windows(light: np.ndarray) -> list[np.ndarray]:
    """The two whose cepstra have the deepest dips, as the stripes of a straight blur give them."""
    size = min(_WINDOW, *light.shape)
    taper, depths = np.outer(*[np.hanning(size)] * 2), {}
    far = np.hypot(*np.ix_(*[np.abs(fft.fftfreq(size, 1 / size))] * 2)) >= _SHORTEST_PATH
    for corner in product(*(np.linspace(0, n - size, 3 * (n - size) // size + 1).astype(int) for n in light.shape)):
        window = light[corner[0] : corner[0] + size, corner[1] : corner[1] + size]
        power = np.abs(fft.rfft2((window - window.mean()) * taper)) ** 2
        depths[corner] = fft.irfft2(np.log(power + np.median(power) + 1e-12), (size, size))[far].min()
    corners = sorted(depths, key=depths.__getitem__)
    apart = [each for each in corners if np.abs(np.subtract(each, corners[0])).max() > size / 2]
    return [light[top : top + size, left : left + size] for top, left in (corners[0], *apart[:1])]
