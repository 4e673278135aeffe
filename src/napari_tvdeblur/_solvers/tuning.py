"""How both ADMMs set their penalties. Those only set the speed, never the answer."""

from napari_tvdeblur._solvers.problem import Problem

RELAXATION = 1.8  # ADMM's over-relaxation, which must stay below 2
RETUNE_AT = frozenset({0, 1, 4, 15, 31, 63})  # then the penalties stay, as the convergence proof needs
REWEIGHTINGS = 40  # of a concave norm; then the slopes stay, and what is left is convex
REWEIGHTING_STEP = 0.2  # the share of the way to the tangent that a slope goes each time
LINEAR_BELOW = 0.05  # of the mean difference; keeps a concave norm's slope finite
MARGIN_STRENGTH = 0.4  # a full prior would shrink what lies beyond the frame, and brighten the rim instead
POWER_SLACK = 1.02  # the factor by which a blurred step's energy may exceed what a linearised data term allows
POWER_RESERVE = 2.0  # times the shortfall, by which that allowance is then raised
BOUND_SAMPLING = 7  # one in so many pixels tells how hard the data pushes against the bound

_FOLLOW_AT = (9, 15, 23)  # when a strength that follows x is renewed
_THRESHOLD = 0.8  # of the rms difference
_POISSON_THRESHOLD = 1.4  # likewise, under photon noise
_DATA_PENALTY = 0.8  # of the geometric mean of the data's and the prior's stiffness
_BOUND_PENALTY = 0.03  # of the prior's stiffness
_BOUND_BALANCE = 3  # on the bound's penalty, times the rms below the bound over the rms above it
# Under a broad blur, x has much further to go than its first differences show.
_BROAD_THRESHOLD_FACTOR = 2.8  # on the threshold
_BROAD_BOUND_FACTOR = 0.2  # on the bound's penalty


class Tuning:
    """For one `problem`, whose x starts at that mean `level`. A `count` is that of the iterations done."""

    def __init__(self, problem: Problem, level: float) -> None:
        self._follows, self._broad = problem.strength_of is not None, problem.observations[0].blur.is_broad
        self._data_stiffness = 1 / max(level, 1e-6) if problem.poisson else 1.0
        threshold = _POISSON_THRESHOLD if problem.poisson else _THRESHOLD
        self.shrinkage = threshold * (_BROAD_THRESHOLD_FACTOR if self._broad else 1)
        """The share of their rms by which differences are to be shrunk."""

    def renews_strength(self, count: int) -> bool:
        return self._follows and count in _FOLLOW_AT

    def retunes(self, count: int) -> bool:
        return count in RETUNE_AT or self.renews_strength(count)

    def is_steady(self, count: int) -> bool:
        """The first residual is zero by construction, and none says anything while the problem still changes."""
        return count > (max(_FOLLOW_AT) + 4 if self._follows else 1)

    def penalties(self, prior_power: float) -> tuple[float, float]:
        """That of the data and the least of the bound, given the mean of the priors' part of the denominator."""
        stiffness = max(prior_power, 1e-7 * self._data_stiffness)
        of_data = min(_DATA_PENALTY * (stiffness * self._data_stiffness) ** 0.5, self._data_stiffness)
        return of_data, _BOUND_PENALTY * stiffness * (_BROAD_BOUND_FACTOR if self._broad else 1)


def norm_threshold(shrinkage: float, rms: float, first_rms: float) -> float:
    """From the rms difference now and at the start."""
    return shrinkage * max(rms, 0.01 * first_rms, 1e-6)


def norm_penalty(weight: float, degree: float, typical: float, threshold: float) -> float:
    """The one that shrinks a difference of the `typical` size by the `threshold`."""
    return float(weight * degree * typical ** (degree - 1) / threshold)


def bound_penalty(present: float, least: float, pushed: float, free: float) -> float:
    """The harder the data pushes against the bound, the stiffer it must be to hold. `pushed` and `free` are rms."""
    return max(least, min(_BOUND_BALANCE * present * pushed / (free + 1e-9), 10 * present))
