"""Sharing out PSFs, samples and options among the channels and colours of an image."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_tvdeblur._checks import bad_value
from napari_tvdeblur._measure.noise.blocks import colour_blocks
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._notes import Message
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._solvers.priors import PRIORS
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur.psf._geometry import cropped

_UNLIKE_NOISE = 3  # samples whose noise differs by more than this factor are no colours of one photo
_PER_CHANNEL = ("weight", "sigma", "gain", "offset")
_OFF_CENTRE = Message(
    "psf-off-centre", "The PSF has no light within the image's reach of its centre. Centre it with psf.prepare."
)
_PSF_COUNT = (
    "There are {psfs} PSFs for {channels} channel(s) (axes {axes}). "
    "Give one PSF, or one per channel with the channel axis named C."
)
_TWO_TERMS = "The prior {prior!r} has two terms, so weight must be a pair or 'auto'."
_VALUE_COUNT = "{option} has {values} values for {channels} channel(s). Give one, or one per channel."


def fit_to_frame(blur: Blur, layout: Layout, settings: Settings) -> Blur:
    """In float32, and without the parts too far out to link any two pixels of the frame."""
    depth, *across = [n - 1 for n in layout.frame] if settings.boundary == "unknown" else blur.shape
    # A thin strip of a picture is still blurred across, by the scene beside it.
    reach = [0, depth if layout.volume else 0, *(max(r, 64) for r in across)]

    def fitted(kernel: np.ndarray) -> np.ndarray:
        kernel = cropped(kernel, reach)
        if not kernel.sum() > 0:
            raise ValueError(_OFF_CENTRE)
        return (kernel / kernel.sum()).astype(np.float32)

    return blur.mapped(fitted)


def blurs_per_channel(fitted: list[Blur], layout: Layout, exposures: int) -> list[tuple[Blur, ...]]:
    count = layout.size("C")
    if len(fitted) == exposures:
        return [tuple(fitted)] * count
    if len(fitted) == count:
        return [(blur,) for blur in fitted]
    if count == 1 and len(fitted) == layout.colours:
        return [(Blur.by_colour(fitted),)]
    channels = count if count > 1 else layout.colours
    raise ValueError(Message("psf-count", _PSF_COUNT, psfs=len(fitted), channels=channels, axes=layout.axes))


def colour_groups(
    samples: Samples, blurs: tuple[Blur, ...], settings: Settings, earlier: float
) -> list[tuple[Samples, tuple[Blur, ...]]]:
    """All colours together, so that they share their edges, unless they are really separate channels.

    `earlier` is the number of groups in an earlier result that is to be matched, or 0.
    """
    colours = samples.windows[0].shape[1]
    if colours == 1 or earlier == 1:
        return [(samples, blurs)]
    apart = [(samples.colour(c), tuple(blur.colour(c) for blur in blurs)) for c in range(colours)]
    if earlier or colours in (2, 4) or longest_list(settings, len(blurs)) > 1:
        return apart
    measured = settings.automatic or settings.noise != "gaussian"
    return apart if measured and _noise_is_unlike(samples) else [(samples, blurs)]


def _noise_is_unlike(samples: Samples) -> bool:
    """Colours are compared block by block, since a photo's noise changes from place to place."""
    blocks = colour_blocks(samples.unclipped(0, np.inf), 1000).astype(float)
    if not len(blocks):
        return False
    grain = np.abs(np.diff(np.diff(blocks, axis=2), axis=3)).mean(axis=(2, 3))
    shares = np.median(grain / (grain.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    return bool(shares.max() > _UNLIKE_NOISE * shares.min())


def longest_list(settings: Settings, exposures: int) -> int:
    """The most values that any option gives by channel."""
    return max(len(_per_channel(settings, name, exposures)) for name in _PER_CHANNEL)


def _per_channel(settings: Settings, name: str, exposures: int) -> list[Any]:
    """An option's values: one for all channels, or one for each."""
    value, terms = getattr(settings, name), len(PRIORS[settings.first_prior])
    width = {"weight": terms, "sigma": exposures}.get(name, 1)
    if not isinstance(value, tuple):
        if name == "weight" and terms > 1 and not isinstance(value, str):
            raise ValueError(Message("two-terms", _TWO_TERMS, prior=settings.prior))
        return [value]
    values = [value] if width > 1 and not isinstance(value[0], tuple) else list(value)
    if any(np.shape(each) != ((width,) if width > 1 else ()) for each in values):
        raise bad_value(name, f"have {width} number(s) per channel here, not {value}")
    return values


def own_settings(settings: Settings, number: int, total: int, exposures: int) -> Settings:
    own = {}
    for name in _PER_CHANNEL:
        values = _per_channel(settings, name, exposures)
        if len(values) not in (1, total):
            raise ValueError(Message("value-count", _VALUE_COUNT, option=name, values=len(values), channels=total))
        own[name] = values[number % len(values)]
    return replace(settings, **own)
