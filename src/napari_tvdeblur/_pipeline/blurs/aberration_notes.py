"""What was found about a microscope's aberration, in plain words."""

import math

from napari_tvdeblur._aberration.search import AberrationFit
from napari_tvdeblur._notes import Note, info, warning
from napari_tvdeblur.psf._optics import Objective

CANNOT_TELL = info(
    "aberration-unknown", "The stack is too faint, smooth or small to show any aberration, so the PSF is as stated."
)
NONE_FOUND = info("no-aberration", "The stack shows no clear aberration, so the PSF is as stated.")
THROUGH_THE_COVERSLIP = warning(
    "depth-too-small",
    "The planes run outward, so from the given depth many would lie beyond the coverslip. "
    "The depth is that of the first plane.",
)
_NOTICEABLE = 0.07  # wavelengths; Maréchal's limit for optics that count as perfect
_LOW = "The sample's refractive index seems lower than the immersion's"
_HIGH = "The sample's refractive index seems higher than the immersion's"
_MATCH = ", so a mounting medium or an objective that matches it better would give sharper raw data."
_ADJUST = "For sharper raw data, check the coverslip's thickness, the correction collar and the immersion"
_ORIGINS = {
    "stated": "as the file states",
    "given": "as you said",
    "implied": "as the given depth implies",
    "fitted": "as the stack shows",
    "assumed": "which is only assumed; if they run the other way, set direction to outward",
}


def found(fit: AberrationFit, objective: Objective, planes: int, direction: str | None) -> Note:
    first, last = (fit.at(plane).spherical / objective.wavelength for plane in (0, planes - 1))
    coma, astigmatism = (
        math.hypot(*each) / objective.wavelength for each in (fit.aberration.coma, fit.aberration.astigmatism)
    )
    parts = []
    if fit.slope:
        parts.append(
            f"spherical aberration from {first:+.2f} wavelengths in the first plane to {last:+.2f} in the last"
        )
    elif first:
        parts.append(f"spherical aberration of {first:+.2f} wavelengths")
    parts += [
        f"{name} of {size:.2f} wavelengths" for name, size in (("coma", coma), ("astigmatism", astigmatism)) if size
    ]
    if fit.aberration.falloff:
        parts.append("a wider spot than the stated NA gives")
    advice = []
    if max(abs(first), abs(last)) > _NOTICEABLE:
        advice.append(_spherical_advice(fit, direction))
    if coma > _NOTICEABLE / 2:
        advice.append("Coma often comes from a tilted coverslip.")
    if fit.aberration.falloff:
        advice.append("Check the NA, any iris in the objective, and that its front lens is clean.")
    template = "The PSF was fitted to the stack, which shows {parts}. {advice}"
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return info(
        "aberration", template if advice else template.removesuffix(" {advice}"), parts=listed, advice=" ".join(advice)
    )


def _spherical_advice(fit: AberrationFit, direction: str | None) -> str:
    """A slope tells its cause whichever way the planes run, but one amount does so only with the direction."""
    if fit.slope:
        return (_LOW if fit.slope > 0 else _HIGH) + _MATCH
    if direction is None:
        return _ADJUST + "."
    too_low = (fit.aberration.spherical > 0) == (direction == "inward")
    return f"{_ADJUST}: a {'higher' if too_low else 'lower'} index of the immersion would lessen it."


def direction(way: str, origin: str) -> Note:
    """`origin` is a key of `_ORIGINS`."""
    words = "deeper into the sample" if way == "inward" else "out of the sample"
    say = warning if origin == "assumed" else info
    return say("direction", "The PSF is for planes that run {words}, {origin}.", words=words, origin=_ORIGINS[origin])
