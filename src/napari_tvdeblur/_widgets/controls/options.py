"""Controls for the settings, made from their declarations."""

from collections.abc import Iterable
from dataclasses import Field, replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Label, LineEdit, PushButton, Slider, Widget
from qtpy.QtCore import Qt

from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._settings import OPTIONS, Settings, from_text, to_text
from napari_tvdeblur._widgets.controls.beads import BeadsChoice
from napari_tvdeblur._widgets.controls.forms import dropdown, group, row

LABELS = {name: name.capitalize() for name in OPTIONS} | {
    "prior": "Image content",
    "sigma": "Noise level",
    "offset": "Black level",
    "psf_error": "PSF error",
    "varying": "Varying blur",
    "temporal": "Use neighbouring frames",
    "align_channels": "Align channels",
    "align_planes": "Remove wobble of planes",
    "align_frames": "Remove drift over time",
    "direction": "Planes run",
    "boundary": "Borders",
    "likelihood": "Fit to",
    "nonnegative": "Non-negative",
    "saturation": "Clipped above",
    "repair": "Repair bad pixels",
    "texture": "Keep texture",
    "weight": "Smoothing weight",
    "gain": "Gain per photon",
    "tile": "Tile size",
    "max_iter": "Most iterations",
    "tol": "Tolerance",
    "photo": "Linear light",
    "device": "Run on",
    "memory": "Most memory",
}
_CHOICE_NAMES: dict[Any, str] = {
    None: "As stated",
    True: "Yes",
    False: "No",
    "inward": "Into the sample",
    "outward": "Out of the sample",
    "auto": "Automatic",
    "gaussian": "Even (Gaussian)",
    "poisson": "Photons (Poisson)",
    "tv": "Edges (tv)",
    "tv-l1": "Straight edges (tv-l1)",
    "sparse": "Crisp edges (sparse)",
    "tv2": "Smooth shading (tv2)",
    "blend": "Edges and shading (blend)",
    "psi": "Fine grain (psi)",
    "tv+psi": "Edges and fine grain (tv+psi)",
    "tv-photon": "Edges, few photons (tv-photon)",
    "tv2-photon": "Shading, few photons (tv2-photon)",
    "blend-photon": "Edges and shading, few photons (blend-photon)",
    "roughness": "Fluorescent specimens (roughness)",
    "unknown": "The scene goes on",
    "periodic": "The scene wraps around",
    "mm": "As in the papers (slow)",
    "plain": "The pixels",
    "derivative": "The pixels and their slopes",
}
_CHOICE_NAMES |= {kind: family.label for kind, family in KINDS.items()}
# Where the declared help speaks of the values that Python takes.
_TOOLTIPS = {
    "prior": "What the clean image looks like. Automatic tries edges and smooth shading, and keeps the better.",
    "noise": "Photon noise grows with the brightness, as in fluorescence. Automatic takes what the image shows.",
    "aberration": "Automatic fits a PSF that is made from the microscope's optics to the z-stack itself.",
    "varying": "Whether the blur may change with depth or over a photo. Automatic lets it where that clearly shows.",
    "temporal": "Whether the frames of a movie help each other. Automatic lets them where a trial shows a gain.",
    "align_channels": "Correct the lens's colour shift. Beads keep any real offset between the specimen's structures.",
    "align_planes": "Line up the planes of a z-stack sideways. Automatic does so only where they clearly wobble.",
    "align_frames": "Move every frame of a time-lapse onto the first.",
    "direction": "Whether each plane lies deeper than the last. Automatic takes it from the file or from the stack.",
    "boundary": "What lies past the frame. Only simulated images wrap around.",
    "solver": "Automatic is the fastest. The other is majorization-minimization, for comparing with the papers.",
    "likelihood": "Fitting the slopes too works only with an Image content that is 'Smooth, fast'.",
    "texture": "Bring back fine texture such as fabric, fur and filaments, from similar patches. It takes longer.",
}
_STEPS_PER_DOUBLING = 8  # of the slider, for twice the smoothing


def control_for(option: Field[Any]) -> Any:
    label, tooltip = (
        LABELS.get(option.name, option.name.capitalize()),
        _TOOLTIPS.get(option.name, option.metadata["help"]),
    )
    if choices := option.metadata["choices"]:
        unnamed = "Smooth, fast ({})" if option.name == "prior" else "{}"
        return dropdown(label, tooltip, [(_CHOICE_NAMES.get(each, unnamed.format(each)), each) for each in choices])
    if option.metadata["path"]:
        return BeadsChoice(label, tooltip)
    if option.type is bool:
        return CheckBox(text=label, tooltip=tooltip)
    if option.type == bool | None:
        return dropdown(label, tooltip, [("Automatic", None), ("Yes", True), ("No", False)])
    edit = LineEdit(value=to_text(option.default), label=label, tooltip=tooltip)
    edit.native.setPlaceholderText("automatic" if option.default is None else "none")
    return edit


class SettingsControls:
    """One control per named option. Options without one keep what a recipe gave them."""

    def __init__(self, names: Iterable[str], usual: Settings) -> None:
        self.controls = {name: control_for(OPTIONS[name]) for name in names}
        reach = 4 * _STEPS_PER_DOUBLING
        self.slider = Slider(
            min=-reach,
            max=reach,
            readout=False,
            tooltip="The middle is the automatic choice. Lean either way if you like.",
        )
        self.reset = PushButton(text="▲\nautomatic", tooltip="Put the slider back in the middle.")
        self.reset.native.setStyleSheet("QPushButton { background: transparent; font-size: 8pt; padding: 0; }")
        self.reset.changed.connect(lambda: self.centre())
        marked = group([self.slider, self.reset], labels=False)
        marked.native.layout().setSpacing(0)
        self.smoothing = row(Label(value="smoother"), marked, Label(value="sharper"))
        for label in (self.smoothing[0], self.smoothing[2]):
            label.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._shown: Settings = usual
        self.show(usual)

    def __getitem__(self, name: str) -> Any:
        return self.controls[name]

    def centre(self) -> None:
        self._shown, self.slider.value = replace(self._shown, smoothing=1.0), 0

    def all_but(self, *names: str) -> list[Widget]:
        return [control for name, control in self.controls.items() if name not in names]

    def settings(self) -> Settings:
        values = {
            name: from_text(control.value) if isinstance(control, LineEdit) else control.value
            for name, control in self.controls.items()
        }
        if self.slider.value != _position(self._shown.smoothing):
            values["smoothing"] = 2 ** (-self.slider.value / _STEPS_PER_DOUBLING)
        return Settings(**vars(self._shown) | values)

    def show(self, settings: Settings) -> None:
        self._shown = settings
        self.slider.value = int(np.clip(_position(settings.smoothing), self.slider.min, self.slider.max))
        for name, control in self.controls.items():
            value = getattr(settings, name)
            if isinstance(control, BeadsChoice):
                control.choose(value)
            else:
                control.value = to_text(value) if isinstance(control, LineEdit) else value


def _position(smoothing: float) -> int:
    return round(-np.log2(smoothing) * _STEPS_PER_DOUBLING)
