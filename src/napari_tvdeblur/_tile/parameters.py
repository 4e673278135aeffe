"""What is calibrated once for a channel, so that all of its tiles are restored alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from napari_tvdeblur._measure.channel import Channel
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._tile.stage import Stage


@dataclass(frozen=True)
class Parameters:
    """How one channel is restored.

    Attributes
    ----------
    blurs
        One per exposure.
    solver
        A key of `solving.SOLVERS`.
    psf_error
        How inexact the blur is taken to be.
    from_microscope
        Whether the voxel size is known, which says that the image shows a real specimen.
    from_optics, confirmed_optics
        Whether the blur was computed from optics; and whether the data was searched for an aberration, and showed none.
    tried
        The (weight, estimated error) pairs of an automatic choice.
    margin
        The share of the blurs' margin that is solved for.
    leaves_noise
        Whether the weight was chosen so that the result explains all of the data but its noise.
    centred
        Whether a photon prior treats both directions in depth alike. That costs a little sharpness, but under a
        lopsided PSF the result would otherwise depend on which way the stack was recorded.
    stages
        What is done around the solver, in that order. The weights are those for a frame alone, whatever they do.
    """

    channel: Channel
    blurs: tuple[Blur, ...]
    steps: Steps
    prior: str
    weights: tuple[float, ...]
    solver: str
    max_iter: int
    tol: float | None
    periodic: bool
    derivative: bool
    psf_error: float = 0.0
    from_microscope: bool = False
    from_optics: bool = False
    confirmed_optics: bool = False
    tried: tuple[tuple[float, float], ...] = ()
    margin: float = 1.0
    leaves_noise: bool = False
    centred: bool = False
    stages: tuple[Stage, ...] = ()

    @property
    def deblurs(self) -> bool:
        return not self.blurs[0].is_identity

    def within(self, start: Sequence[int], extent: Sequence[int]) -> "Parameters":
        """For the tile or sample that lies there."""
        channel = replace(self.channel, flaws=tuple(each.from_row(start[1]) for each in self.channel.flaws))
        return replace(self, channel=channel, blurs=tuple(blur.within(start, extent) for blur in self.blurs))

    def with_noise_left(self, share: float) -> "Parameters":
        """For data in which only that `share` of the noise's variance is left."""
        noises = tuple(replace(n, sigma=n.sigma * share**0.5, gain=n.gain * share) for n in self.channel.noises)
        weights = tuple(share * weight for weight in self.weights)
        return replace(self, channel=replace(self.channel, noises=noises), weights=weights)

    def smoothed(self, factor: float) -> "Parameters":
        weights, leaves_noise = tuple(factor * weight for weight in self.weights), self.leaves_noise and factor == 1
        stages = tuple(each.smoothed(factor) for each in self.stages)
        return replace(self, weights=weights, stages=stages, leaves_noise=leaves_noise)


ByChannel = tuple[tuple[Parameters, ...], ...]
"""For each index along C, the parameters of all its colours together, or of each."""

ByFrame = tuple[ByChannel, ...]
"""One for the whole stack, or one for each of its planes or volumes in turn."""
