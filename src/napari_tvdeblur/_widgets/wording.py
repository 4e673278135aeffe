"""The package's messages in the widgets' words. Those of the core name Python options and flags, and these controls."""

from typing import Any

from napari_tvdeblur._notes import Message
from napari_tvdeblur._widgets.controls.options import LABELS

AXIS_WORDS = {"Z": "depth", "T": "time", "C": "channels", "S": "colours", "Q": "separate images"}
_REPLACE = "'Replace an existing one'"
_OPTICS = "PSF > Microscope optics"
_ANOTHER_PSF = "Choose another layer under PSF, or use Make PSF."

TEMPLATES = {
    "bayes-limits": "The Smoothing weight bayes suits only Edges under Image content. Set it to auto.",
    "clipped": "{percent:.2g} % of the values were beyond the range of {name}, and were cut off.",
    "core-only": (
        "Because of the earlier deconvolution, only the PSF's central spot was used, with more smoothing. "
        f"To use the whole PSF, pick the microscope under {_OPTICS}."
    ),
    "derivative-limits": "That choice under 'Fit to' needs even noise and an Image content that is 'Smooth, fast'.",
    "disk-in-path": (
        "The file calls a channel widefield, but also lists a spinning disk in confocal mode. "
        f"If the disk was in the light path, choose Spinning disk under {_OPTICS}."
    ),
    "best-guess": "The best guess is: {blur}.",
    "channel-shift": (
        "{name} lies {shift} from {reference}. Deconvolution makes that matter more, above all for colocalisation. "
        "Remove it with beads or by the image, under Advanced > Align channels."
    ),
    "even-noise-only": "Exposures can be combined under even noise only. Set Advanced > Noise to Even.",
    "exists": f"{{path}} already exists. Tick {_REPLACE} to replace it.",
    "first-series": "The file holds {count} images: {names}. The others are further layers.",
    "implausible-pixel": "A pixel size of {size:.3g} µm is implausible with this objective; check Pixel and Z step.",
    "incomplete-optics": (
        "The optics are incomplete, because {obstacle}. Choose 'Microscope optics' under PSF, and type what is missing."
    ),
    "mask-per-frame": "The layer under 'Pixels to ignore' cannot be combined with one kernel per frame.",
    "mask-shape": "The layer to ignore has the shape {given}, unlike the image's {needed} and one plane of it.",
    "matched-index": (
        "The sample was assumed to have the immersion's index; if it differs, type Sample index and Depth under "
        "Microscope optics."
    ),
    "mm-limits": "That Solver handles neither photon noise nor Non-negative. Set it to Automatic.",
    "mm-on-a-device": "That Solver works only on the processor. Change it, or Advanced > Run on.",
    "no-guess": "If you know the blur, choose it under PSF in TV deblur.",
    "no-depth": "The PSF is 3-D, but the image has no depth. Use a 2-D PSF, or set its planes to Depth.",
    "no-psf": (
        "the image neither says nor shows how it was blurred. "
        "To deblur it, choose Microscope optics or a kernel under PSF."
    ),
    "no-z-step": f"The z step is not known; type it under {_OPTICS} to deblur in 3-D.",
    "not-converged": "The solver had not converged when it reached its limit. Raise Advanced > Most iterations.",
    "photon-limited": (
        "The noise rises with the brightness, as photon noise does, but it was treated as even. "
        "Setting Advanced > Noise to Automatic or to Photons should give a better result."
    ),
    "photon-prior": "That choice under Image content needs Noise set to Photons.",
    "psf-count": (
        "There are {psfs} PSFs for {channels} channel(s). "
        "Give one PSF, or one per channel with the planes set to Channels."
    ),
    "psf-off-centre": f"The PSF has no light within the image's reach of its centre. {_ANOTHER_PSF}",
    "psf-sum": f"The PSF's sum is zero or negative. {_ANOTHER_PSF}",
    "raw-psf": (
        "The {name} has a background or negative values, like the raw image of a bead. It was used as given, "
        "which can ruin the result. Make it anew with Make PSF."
    ),
    "sharp-subject": ("A part of the photo is sharp, so the blur around it was taken to be intended, and {outcome}."),
    "smaller-psf": "Check Pixel and Z step.",
    "smaller-tile": "Use auto or a smaller number under Advanced > Tile size, or crop the PSF.",
    "taken-as-depth": "The planes were taken as depth, because the PSF is 3-D.",
    "two-terms": "That choice under Image content has two terms, so Smoothing weight must be a pair or 'auto'.",
    "unfinished-release": (
        "{folder} is an unfinished run of another release of napari-tvdeblur, whose tiles would not match this one's. "
        f"Finish it with that release, or tick {_REPLACE} to start afresh."
    ),
    "unfinished-run": (
        "{folder} is an unfinished run with other settings or another input, and the two cannot be mixed. "
        f"Repeat that run to finish it, or tick {_REPLACE} to discard it."
    ),
    "name-the-stack": (
        "The planes were restored one by one. If they are time or depth, say so above, so that they help each other."
    ),
    "unknown-optics": "the {names} {verb} not known",
    "unnamed-axes": "",  # the form asks
    "unused-options": "With this method and noise, these have no effect: {options}.",
    "unusual-optics": f"The file's {{value}} is unusually {{reason}}; if it is wrong, correct it under {_OPTICS}.",
    "write-to-disk": "Write it to disk instead.",
}

_CHECK_THE_PSF = "Check the PSF and the voxel size, or move the slider toward smoother."
_ADVICE = {
    "beads-other-field": "Image the beads over the same field as the specimen.",
    "depth-too-small": f"Correct Depth under {_OPTICS}, or set Advanced > Planes run.",
    "direction": "That is done under Advanced > Planes run.",
    "drift-lost": "Look at those frames before you measure in them.",
    "fell-back": _CHECK_THE_PSF,
    "implausible-optics": f"Type the right value under {_OPTICS}.",
    "left-alone": _CHECK_THE_PSF,
    "missing-pixels": "Leave those places out of measurements.",
    "not-finite": _CHECK_THE_PSF,
    "psf-unwrapped": "Check under Details that it looks like the image of a point.",
    "unexplained-blur": "To treat that part, draw a shape around it and choose that under 'Look in' in Blind deblur.",
}


def with_advice(warning: Message) -> str:
    """Some warnings do not say in their own words what to do."""
    return f"{for_widgets(warning)} {_ADVICE.get(warning.code, '')}".strip()


def for_widgets(message: str) -> str:
    """Text that is no `Message` stays as it is."""
    if not isinstance(message, Message):
        return message
    # A message that only leads another with a name, or whose facts were not stored, has no words to choose.
    template = message.template if {"note", "text"} & message.facts.keys() else TEMPLATES.get(message.code)
    facts = {name: _fact(name, value) for name, value in message.facts.items()}
    return (message.template if template is None else template).format(**facts)


def _fact(name: str, value: Any) -> Any:
    if name in ("axes", "other_axes"):
        return f"({', '.join(AXIS_WORDS.get(letter, letter.lower()) for letter in value)})"
    if name == "option":
        return LABELS.get(value, value)
    if name == "options":
        return ", ".join(LABELS[each] for each in value)
    return for_widgets(value) if isinstance(value, Message) else value
