"""How much of an image's floor is noise that neighbouring pixels share, and how much is texture.

The noise is a white part, plus a share of what the floor has beyond that. Demosaicing, enlarging, compression and a
camera's smoothing only give that excess its shape. The share runs smoothly from 0 up, along two lines of evidence.
"""

import numpy as np
from scipy import special

from napari_tvdeblur._measure.noise_floor import RADIUS, Floor, ring

# Log odds, fitted for the least loss on real photos, microscope frames, clean textures and simulated noise.
_EVEN = (6.4, -25.0, -1.7)  # constant; unevenness; steepness
_FAINT = (-24.3, -4.2, 2.0, 1.0, 1.6)  # constant; strength; is in colour; colour's share; emptiness of the finest band
# Calm places show less noise than the rest, and far less once a camera has smoothed them.
_FACTORS = (1.2, 2.5, 1.5)  # on an even floor; on a faint one in brightness, and in colour


def noise_tables(floor: Floor, white: float, blurred: bool) -> np.ndarray:
    """The (component, y, x) variances of the noise, given the variance of a colour's `white` part.

    In a `blurred` image the scene has no fine detail either, so that is no sign of a camera's smoothing.
    """
    weakest = np.quantile(floor.power, 0.15, axis=(1, 2), keepdims=True) + 1e-12 * floor.span**2 + 1e-300
    even = _evenness(floor)
    blotchy = even * special.expit(_EVEN[0] / 2 + _EVEN[1] * floor.unevenness[1])
    power = floor.levelled + blotchy * (floor.power - floor.levelled)
    excess, in_colour = np.maximum(power - weakest, 0), floor.in_colour
    plateau = excess[0][ring(2, 4.5)].mean() + 0.1 * weakest[0].item()
    emptiness = min(np.log(plateau / weakest[0].item()), 2 if blurred else 6)
    colour_share = np.log(
        np.clip(np.divide(*(each[ring(2, 4.5)].mean() + weakest[0].item() for each in power[[-1, 0]])), 0.018, 1)
    )
    strengths = np.log(excess.mean(axis=(1, 2)) / (floor.span**2 + 1e-300) + 1e-12) / 2
    # To take a faint floor for noise costs little if it was texture, and gains much if it was not.
    faint = special.expit(
        [np.dot(_FAINT, (1, each, in_colour, in_colour * colour_share, emptiness)) for each in strengths]
    )
    evens = np.full(len(power), even)
    if in_colour:  # a sensor's colours are about equally noisy, so what only the brightness has is a fabric
        evens[0] *= min(3 * power[1][ring(0, 3)].mean() / plateau, 1)
    shares = (_FACTORS[0] * evens * (1 - faint) + _FACTORS[1 : 1 + len(power)] * faint)[:, None, None]
    shared = shares * excess
    if in_colour:  # compression may have hidden the blotches that go with the grain
        shared[1] = np.maximum(shared[1], shared[0][ring(3, 6.5)].mean() * np.exp(0.4 - 0.1 * RADIUS**2))
    # What the white part has less than the floor was taken for texture, which lies in the brightness.
    own = np.clip(3 * white - 2 * weakest[1] if len(power) > 1 else white, 0.02 * weakest[0], weakest[0])
    significance = _significance(shared[0] / weakest[0])
    weakest[0] = own + significance * np.minimum(shares[0], 1) * (weakest[0] - own)
    return weakest + significance * shared


def _evenness(floor: Floor) -> float:
    """Noise is as strong in the calmest places as elsewhere, and levels off toward the coarse scales."""
    steepness = np.log(floor.power[0][ring(1, 3)].mean() / (floor.levelled[0][ring(1, 3)].mean() + 1e-300) + 1e-30)
    return float(special.expit(np.dot(_EVEN, (1, floor.unevenness[0], max(steepness, 0)))))


def _significance(excess: np.ndarray) -> float:
    """From 0 to 1, for an excess in units of the white part. Even calm blocks hold a little of the scene."""
    fine, coarse = excess[ring(4.5, 11)].mean(), excess[ring(2, 4.5)].mean()
    return float(max(np.interp(fine, (0.4, 0.9), (0, 1)), np.interp(coarse, (3, 6), (0, 1))))
