"""The options of a restoration. Each is declared, explained, defaulted and checked here alone."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

import numpy as np

from napari_tvdeblur._checks import bad_value, check_choice, check_count, check_number
from napari_tvdeblur._notes import Message
from napari_tvdeblur._solvers.priors import PHOTON_PRIORS, PRIORS, TV, Quadratic

Weight = str | float | Sequence[float] | Sequence[Sequence[float]]
PerChannel = float | Sequence[float] | None
TileSize = str | int | Sequence[int] | None

WEIGHT_RULES = ("auto", "bayes")
_MOST_GAMMA = 10  # encodings use 1.8 to 2.6; far beyond, float32 loses the light of all but white
_MM_LIMITS = Message("mm-limits", "solver='mm' handles neither Poisson noise nor nonnegative. Use solver='auto'.")
_DERIVATIVE_LIMITS = Message(
    "derivative-limits", "likelihood='derivative' needs Gaussian noise and a quadratic prior, such as 'gradient'."
)
_BAYES_LIMITS = Message("bayes-limits", "weight='bayes' is a rule for the priors 'tv' and 'tv-l1'. Use weight='auto'.")


def option(default: Any, explanation: str, choices: Sequence[Any] = (), path: bool = False) -> Any:
    """A dataclass field with the help that tooltips and ``--help`` show. If it may be a `path`, text stays as typed."""
    return field(default=default, metadata={"help": explanation, "choices": tuple(choices), "path": path})


@dataclass(frozen=True)
class Settings:
    """Travels unchanged from a widget, the command line or a recipe to the solver."""

    weight: Weight = option(
        "auto",
        "How strongly to smooth; more is smoother. 'auto' picks the weight that does best in trials on samples, "
        "and 'bayes' follows Oliveira's update rule. A prior with two terms takes two numbers.",
    )
    smoothing: float = option(1.0, "A factor on the weight: above 1 is smoother, below 1 is sharper.")
    prior: str = option(
        "auto",
        "What a clean image is taken to look like. 'auto' is total variation (tv), which keeps edges. For photon or "
        "automatic noise, smoother ones are tried too, and the best is used.",
        ("auto", *PRIORS),
    )
    noise: str = option(
        "gaussian",
        "'gaussian' for noise of even strength; 'poisson' for photon-limited images such as fluorescence; "
        "'auto' for whichever the data shows.",
        ("gaussian", "poisson", "auto"),
    )
    sigma: PerChannel = option(None, "Standard deviation of the noise. Measured unless given.")
    gain: PerChannel = option(None, "Intensity units per photon. Measured unless given.")
    offset: PerChannel = option(None, "The intensity that means no light. Measured unless given.")
    psf_error: float = option(
        0.0, "How inexact the PSF is, as a share such as 0.04. The automatic weight rises to allow for it."
    )
    aberration: str | None = option(
        None, "'auto' fits a 3-D PSF that is made from optics to the stack. 'none' uses it as stated.", ("auto", None)
    )
    varying: str | bool = option(
        False,
        "Whether a fitted PSF may change with depth, or a photo's blur over the frame. 'auto' asks the image.",
        ("auto", True, False),
    )
    temporal: str | bool = option(
        False,
        "Whether the frames along T help each other. 'auto' lets them where a trial shows that it lowers the error.",
        ("auto", True, False),
    )
    align_channels: bool | str = option(
        False,
        "Move the channels onto the first: true goes by the image itself, and a path by that image of beads.",
        path=True,
    )
    align_planes: str | bool = option(
        False,
        "Remove the sideways wobble of a z-stack's planes. 'auto' does so where held-out parts confirm it.",
        ("auto", True, False),
    )
    align_frames: bool = option(False, "Remove the drift along T, toward the first frame.")
    direction: str = option(
        "auto",
        "'inward' if each plane lies deeper in the sample than the last, else 'outward'. "
        "'auto' takes it from the file, or else from the stack.",
        ("auto", "inward", "outward"),
    )
    boundary: str = option(
        "unknown",
        "'unknown': the scene continues past the frame. 'periodic': it wraps around, as in simulations.",
        ("unknown", "periodic"),
    )
    solver: str = option(
        "auto", "'auto' is the fastest. 'mm' is the papers' slower majorization-minimization.", ("auto", "mm")
    )
    likelihood: str = option(
        "plain", "'derivative' also fits the image's derivatives; for quadratic priors.", ("plain", "derivative")
    )
    nonnegative: bool | None = option(None, "Forbid negative intensities. On for photon noise unless set.")
    gamma: float = option(1.0, "2.2 restores an ordinary photo in linear light; 1 suits scientific images.")
    saturation: str | float | None = option(
        "auto", "The intensity at which the detector clips. 'auto' looks for clipped highlights; 'none' does not."
    )
    repair: bool | None = option(
        None,
        "Treat fill areas, dropped planes and hot pixels as missing, and take out scan lines. "
        "On when the weight is automatic, unless set.",
    )
    texture: bool = option(
        False,
        "Follow the solver with a stage that keeps fine texture, from groups of similar patches. It takes longer.",
    )
    tile: TileSize = option("auto", "Edge of the pieces that are restored one by one; 'none' for the whole image.")
    max_iter: int = option(300, "The most iterations that the solver may take.")
    tol: float | None = option(None, "Smaller is more exact and slower; 0 always takes the most iterations.")
    iterations: int = option(15, "Richardson-Lucy iterations: more is sharper and noisier.")

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            if choices := declared.metadata["choices"]:
                check_choice(name, getattr(self, name), choices)
            else:
                object.__setattr__(self, name, _checked(name, getattr(self, name)))
        self._check_combination()

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Settings":
        """The settings among a function's or a command's `arguments`."""
        return cls(**{name: value for name, value in arguments.items() if name in OPTIONS})

    @property
    def poisson(self) -> bool:
        return self.noise == "poisson"

    @property
    def automatic(self) -> bool:
        return isinstance(self.weight, str)

    @property
    def repairs(self) -> bool:
        return self.automatic if self.repair is None else self.repair

    @property
    def rests_on_noise(self) -> bool:
        """Whether the result depends on the measured noise. Otherwise that is only reported."""
        return self.automatic or self.texture or self.noise == "auto"

    @property
    def searches(self) -> bool:
        """Whether trial restorations are needed: for the weight, the prior or the strength of the patch stage."""
        return self.automatic or self.texture or self.noise == self.prior == "auto"

    @property
    def first_prior(self) -> str:
        return "tv" if self.prior == "auto" else self.prior

    @property
    def suits_photons(self) -> bool:
        """Whether photon noise gets one of the priors made for it, which are not held to be exact minimisers."""
        chosen = self.prior == "auto" and (self.weight == "auto" or self.noise == "auto")
        return chosen or self.prior in PHOTON_PRIORS

    def _check_combination(self) -> None:
        terms = PRIORS[self.first_prior]
        if self.solver == "mm" and (self.poisson or self.nonnegative or self.prior in PHOTON_PRIORS):
            raise ValueError(_MM_LIMITS)
        if self.likelihood != "plain" and (self.poisson or not all(isinstance(t, Quadratic) for t in terms)):
            raise ValueError(_DERIVATIVE_LIMITS)
        if self.prior in PHOTON_PRIORS and self.noise == "gaussian":
            raise ValueError(Message("photon-prior", "The prior {prior!r} needs noise='poisson'.", prior=self.prior))
        if self.weight == "bayes" and terms not in ((TV,), PRIORS["tv-l1"]):
            raise ValueError(_BAYES_LIMITS)


OPTIONS = {declared.name: declared for declared in fields(Settings)}


def from_text(text: str) -> Any:
    """A typed word, number, or numbers separated by commas (and pairs of them by semicolons)."""
    for separator in ";,":
        if separator in text:
            return tuple(map(from_text, text.split(separator)))
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    word = text.strip().lower()
    return None if word in ("none", "") else word


def switch_or_path(text: str) -> bool | str:
    return {"true": True, "false": False, "": False}.get(text.strip().lower(), text)


def to_text(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if isinstance(value[0], tuple) else ", ").join(map(to_text, value))
    return "" if value is None else str(value)


def _checked(name: str, value: Any) -> Any:
    """`value` as plain numbers and tuples."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match name, value:
        case "sigma" | "gain" | "offset" | "nonnegative" | "repair" | "saturation" | "tile" | "tol", None:
            return None
        case ("saturation" | "tile", "auto") | ("nonnegative" | "repair" | "texture" | "align_frames", bool()):
            return value
        case "align_channels", bool() | str() | PathLike():
            return switch_or_path(value) if isinstance(value, str) else value if isinstance(value, bool) else str(value)
        case "align_channels", _:
            raise bad_value(name, f"be True, False, or an image of beads or its path, not {value!r}")
        case "nonnegative" | "repair", _:
            raise bad_value(name, f"be True, False or None, not {value!r}")
        case "texture" | "align_frames", _:
            raise bad_value(name, f"be True or False, not {value!r}")
        case "weight", str():
            return check_choice("weight rule", value, WEIGHT_RULES)
        case "weight" | "sigma" | "gain" | "offset" | "tile", [_, *_]:
            if any(each is None or isinstance(each, str) for each in value):
                raise ValueError(f"A list for {name} must hold numbers, not {value!r}.")
            return tuple(_checked(name, each) for each in value)
        case "tile" | "max_iter" | "iterations", _:
            return check_count(name, value)
        case "weight" | "sigma" | "psf_error" | "tol", _:
            return check_number(name, value, least=0)
        case "smoothing" | "gain", _:
            return check_number(name, value, above=0)
        case "gamma", _:
            return check_number(name, value, above=0, least=1 / _MOST_GAMMA, most=_MOST_GAMMA)
    return check_number(name, value)
