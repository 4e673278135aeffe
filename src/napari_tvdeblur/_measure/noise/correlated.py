"""How much of an image's floor is noise that neighbouring pixels share, and how much is texture.

The noise is a white part, plus a share of what the floor has beyond that. Demosaicing, enlarging, compression and a
camera's smoothing only give that excess its shape. The share runs smoothly from 0 up, along two lines of evidence.
"""

import numpy as np
from scipy import ndimage, special

from napari_tvdeblur._measure.noise.blocks import EDGE
from napari_tvdeblur._measure.noise.floor import RADIUS, Floor, Grain, ring

# Log odds, fitted for the least loss on real photos, microscope frames, clean textures and simulated noise.
_EVEN_LOG_ODDS = (8.6, -22.0, -1.7)  # constant; unevenness; steepness
# Constant; strength; is in colour; colour's share; finest band's emptiness.
_FAINT_LOG_ODDS = (-21.0, -3.3, 1.8, 0.9, 1.4)
# Factors from floor to noise. Calm places show less noise than the rest, and far less once a camera has smoothed them.
_EVEN_FACTOR = 1.15  # noise variance over an even floor, in colour
_GREY_EVEN_FACTORS = (1.0, 1.22)  # likewise in grey, from a floor that has levelled off to one that still rises
_CHROMA_SMOOTHING_RAMP = (2.5, 5.0)  # colour's middle scales over its weakest; real cameras have 7 and more
_CAMERA_CHROMA_RAMP = (5, 15)  # likewise; cameras that leave a faint floor have 40 and more
_DEFOCUS_RAMP = (45, 70)  # the coarse scales over the fine ones; real cameras have up to 48
# For a faint floor, in brightness and in colour: if the colours were smoothed away, and if not.
_FAINT_FACTORS = ((4.0, 1.8), (2.0, 1.3))


def noise_tables(floor: Floor, white: float, passed: np.ndarray | None, grain: Grain | None) -> np.ndarray:
    """The (component, y, x) variances of the noise, given the variance of a colour's `white` part.

    `passed` is the share of the scene's power that a known blur leaves at each frequency.
    """
    even = _even_belief(floor)
    coarse_belief = even * special.expit(
        _EVEN_LOG_ODDS[0] / 3 + _EVEN_LOG_ODDS[1] * (abs(floor.unevenness.coarse) + 24 / floor.area)
    )
    # A faint, dense specimen is as even as coarse noise is, but it has no colours of its own.
    rising = _coarse_rise(floor)
    coarse_belief = coarse_belief * np.array([0.3 if floor.in_colour else rising, 1])[: len(floor.power), None, None]
    power = floor.levelled + coarse_belief * (floor.power - floor.levelled)
    excess, even_beliefs = np.maximum(power - floor.weakest, 0), np.full(len(power), even)
    if floor.in_colour:
        # A sensor's colours are about equally noisy. So coarse colour noise is evidence of as much noise in the
        # brightness; far more than that is texture, such as a fabric.
        unevenness = _excess_unevenness(floor.unevenness.colour, floor, 1, ring(1, 6.5))
        even_beliefs[1] = max(even, special.expit(_EVEN_LOG_ODDS[0] + _EVEN_LOG_ODDS[1] * unevenness))
        ratio = power[1][ring(0, 3)].mean() / (power[0][ring(2, 4.5)].mean() + floor.weakest[0].item())
        # Processing that correlates noise also removes the finest colour noise. If that is white, the excess is scene.
        smoothed = np.interp(power[1][ring(3, 6.5)].mean() / floor.weakest[1].item(), _CHROMA_SMOOTHING_RAMP, (0, 1))
        smoothed *= 1 - _defocus(floor)
        even_beliefs[0] = smoothed * max(even * min(3 * ratio, 1), even_beliefs[1] * min(ratio, 1))
    faint = _faint_belief(floor)
    factors = [np.interp(_colour_share(floor), (-2.3, -1.3), each) for each in _FAINT_FACTORS[: len(power)]]
    even_factor = _EVEN_FACTOR if floor.in_colour else np.interp(rising, (0, 1), _GREY_EVEN_FACTORS)
    shares = (even_factor * even_beliefs * (1 - faint) + factors * faint)[:, None, None]
    shared = shares * excess
    if grain:
        shares, shared = _limited_by_grain(excess, shares, floor, grain)
    if floor.in_colour:  # compression may have hidden the coarse colour noise that goes with that in the brightness
        shared[1] = np.maximum(shared[1], shared[0][ring(3, 6.5)].mean() * np.exp(0.4 - 0.1 * RADIUS**2))
    significance = _significance(shared.max(axis=0) / floor.weakest[0])
    if passed is not None:
        # A blurred scene is faint and has no fine detail either. The weight allows for a camera's smoothing instead.
        shared *= min(_EVEN_FACTOR / (shares[0].item() + 1e-30), 1)
        shared[0], significance = _limited_by_blur(shared[0], floor, passed, faint[0])
    return _white_parts(floor, white, significance * min(shares[0].item(), 1)) + significance * shared


def _limited_by_grain(
    excess: np.ndarray, shares: np.ndarray, floor: Floor, grain: Grain
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the `excess` that is believed, and the shared noise.

    Frequencies that help to predict held-out rows are scene, and the noise's spectrum is continued flat beneath them.
    At the cut, scene and noise each have half of the power.
    """
    at_cut, sure = (excess[0][min(each / np.pi, 1) * EDGE <= RADIUS].max() for each in (grain.cut, grain.sure_cut))
    belief = grain.unrelated * _isotropy(floor)
    shared = np.maximum(shares * np.minimum(excess, sure), belief * np.minimum(excess, at_cut / 2))
    return np.maximum(shares, belief), shared


def has_excess(floor: Floor) -> bool:
    """Whether the floor holds more than white noise."""
    return _significance(floor.levelled[0] / floor.weakest[0] - 1) > 0


def _even_belief(floor: Floor) -> float:
    """Noise is as strong in the calmest places as elsewhere, and levels off toward the coarse scales."""
    steepness = np.log(floor.power[0][ring(1, 3)].mean() / (floor.levelled[0][ring(1, 3)].mean() + 1e-300) + 1e-30)
    unevenness = _excess_unevenness(floor.unevenness.middle, floor, 0, ring(3, 9))
    belief = special.expit(np.dot(_EVEN_LOG_ODDS, (1, unevenness, max(steepness, 0))))
    belief *= _isotropy(floor)
    # A steeply falling floor that is strong beside the image's range is the scene itself.
    return float(
        belief * (1 - _softness(floor) * np.interp(floor.power[0].mean() / floor.span**2, (4e-3, 1.2e-2), (0, 1)))
    )


def _isotropy(floor: Floor) -> float:
    """From 0 to 1. A weave or the ripples on water can be as even as noise, but they have a direction."""
    return float(np.interp(floor.peakiness, (1.4, 1.8), (1, 0)))


def _coarse_rise(floor: Floor) -> float:
    """From 0 to 1. Noise that has levelled off at the middle scales does not rise again at the coarse ones."""
    rise = floor.power[0][ring(3, 4.5)].mean() / (floor.power[0][ring(4.5, 6.5)].mean() + 1e-300)
    return float(np.interp(rise, (1.3, 1.5), (0, 1)))


def _excess_unevenness(unevenness: float, floor: Floor, component: int, band: np.ndarray) -> float:
    """The `unevenness` of that part of the floor, without the white noise that evens it out."""
    share = np.mean(1 - floor.weakest[component] / np.maximum(floor.power[component][band], floor.weakest[component]))
    # A small image may be even by chance, but a scene does not empty its finest band by chance as well.
    chance = 12 / floor.area * np.interp(_fine_band_deficit(floor), (2.5, 3.5), (1, 0.2))
    return float((abs(unevenness) + chance) / max(share, 0.1))


def _fine_band_deficit(floor: Floor) -> float:
    """How far the weakest frequencies lie below the middle ones, as a logarithm."""
    return float(np.log(np.clip(floor.levelled[0][ring(2, 4.5)].mean() / floor.weakest[0].item(), 1, 400)))


def _faint_belief(floor: Floor) -> np.ndarray:
    """By component. A camera that smooths its noise leaves a faint floor, with much colour and an empty finest band.

    To take such a floor for noise costs little if it was texture, and gains much if it was not.
    """
    deficit = _fine_band_deficit(floor)
    colour = np.array([1, _colour_share(floor)]) * floor.in_colour
    strengths = np.log(np.maximum(floor.levelled - floor.weakest, 0).mean(axis=(1, 2)) / floor.span**2 + 1e-12) / 2
    belief = special.expit([np.dot(_FAINT_LOG_ODDS, (1, each, *colour, deficit)) for each in strengths])
    # However faint, a floor above plain white noise is scene. Without colours to go by, it takes more to be sure.
    belief *= np.clip(deficit - 3.8 + floor.in_colour, 0, 1) * (1 - _softness(floor))
    if floor.in_colour:  # a camera that smooths its noise leaves no white noise in the colours
        belief *= np.interp(_chroma_fall(floor), _CAMERA_CHROMA_RAMP, (0, 1))
    return np.asarray(belief * (1 - _defocus(floor)))


def _chroma_fall(floor: Floor) -> float:
    return float(floor.power[1][ring(3, 6.5)].mean() / floor.weakest[1].item())


def _defocus(floor: Floor) -> float:
    """From 0 to 1. The calm places of a photo may be out of focus. Their floor goes on rising toward coarse scales."""
    fall = floor.power[0][ring(1, 3)].mean() / (floor.power[0][ring(6.5, 9)].mean() + 1e-300)
    return float(np.interp(fall, _DEFOCUS_RAMP, (0, 1)))


def _colour_share(floor: Floor) -> float:
    """The colour's floor over the brightness's at the middle scales, as a logarithm from -4 to 0."""
    plateaus = floor.levelled[:, ring(2, 4.5)].mean(axis=1) + 1e-3 * floor.weakest[0].item()
    return float(np.clip(np.log(plateaus[-1] / plateaus[0]), -4, 0)) if floor.in_colour else -4.0


def _softness(floor: Floor) -> float:
    """From 0 to 1, as the floor falls more steeply across the middle scales than a camera's noise does."""
    fall = floor.power[0][ring(3, 6.5)].mean() / (floor.power[0][ring(6.5, 9)].mean() + 1e-300)
    return float(np.interp(fall, (10, 18), (0, 1)))


def _limited_by_blur(shared: np.ndarray, floor: Floor, passed: np.ndarray, faint: float) -> tuple[np.ndarray, float]:
    """The brightness's `shared` noise within the bounds that the blur sets, and its significance."""
    likely, certain = (_unexplained_by_blur(floor, passed, leaks) for leaks in (False, True))
    most = 3 * np.quantile(likely, 0.9) / (1 - faint + 1e-9)  # blurred print is as even as noise
    # An uneven floor there is the detail of an image that is sharper than its PSF, which the check will report.
    certain *= np.interp(floor.unevenness.middle, (0.5, 0.7), (1, 0))
    return np.maximum(np.minimum(shared, most), certain), _significance(likely / floor.weakest[0])


def _unexplained_by_blur(floor: Floor, passed: np.ndarray, leaks: bool) -> np.ndarray:
    """A scene's spectrum does not rise with frequency, so a floor that the blur cannot have passed is noise."""
    inner, above = ring(2, 4.5), np.maximum(floor.power[0] - floor.weakest[0], 0)
    # Each block's rim may leak some of the scene along the axes too.
    leak = np.outer(*[1 / (1 + (RADIUS[0] / 4) ** 4)] * 2) + 0.02 * (RADIUS[0] * RADIUS[:, :1] == 0)
    beyond = np.maximum(above - above[inner].mean() * (2 * passed / passed[inner].mean() + leaks * leak), 0)
    # Where the scene hides the noise, that is about as strong as further out.
    outer = ndimage.median_filter(beyond * (RADIUS >= 4.5), 3)[::-1, ::-1]
    return np.asarray(np.maximum.accumulate(np.maximum.accumulate(outer), axis=1)[::-1, ::-1])


def _significance(excess: np.ndarray) -> float:
    """From 0 to 1, for an excess in units of the white part. Even calm blocks hold a little of the scene."""
    fine, coarse = excess[ring(4.5, 11)].mean(), excess[ring(2, 4.5)].mean()
    return float(max(np.interp(fine, (0.4, 0.9), (0, 1)), np.interp(coarse, (3, 6), (0, 1))))


def _white_parts(floor: Floor, white: float, belief: float) -> np.ndarray:
    """The white variance by component. The floor's excess over `white` is taken as texture in the brightness."""
    parts = floor.weakest.copy()
    own = (3 * white - 2 * parts[1] if len(parts) > 1 else white) / parts[0]
    own = np.clip(own, 0.02, 1)
    parts[0] *= own + belief * (1 - own)
    # No texture is as strong in the fine band as in the middle one, but noise that JPEG has rounded is.
    middle, fine, finer = (floor.power[0][ring(*each)].mean() + 1e-300 for each in ((6.5, 9), (9, 12.5), (9, 23)))
    # If it is even too, then all of that band is noise, as in a CT slice, whose noise peaks there.
    finer = max(finer, fine * np.interp(floor.unevenness.middle, (0.2, 0.35), (1.1, 0)))
    flat = np.interp(middle / fine, (1.2, 1.45), (0.9, 0)) * np.interp(floor.unevenness.middle, (0.6, 0.9), (1, 0))
    flat *= _isotropy(floor)
    parts[0] = np.maximum(parts[0], (1 - belief) * flat * finer)
    return parts
