"""Choosing a PSF: automatically, from the microscope's optics, as a built-in shape, or as one layer per channel."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import FloatSpinBox, SpinBox
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import AUTO, NONE, GivenPsf
from napari_tvdeblur._pipeline.blurs.photo import is_byte_photo
from napari_tvdeblur._pipeline.blurs.psfs import given_psfs
from napari_tvdeblur._sample_data import KERNEL_MARK
from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.controls.optics_table import OpticsTable
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.reading import MADE_FOR_KEY, is_aside, layers_of, psfs_of
from napari_tvdeblur._widgets.layers.source import METADATA_KEY
from napari_tvdeblur._widgets.panel import Panel

OPTICS = "optics"
SHAPES = [("Gaussian", "gaussian"), ("Linear motion", "motion"), ("Out-of-focus disc", "disk"), ("Box", "box")]
_STORED = "recipe"
_ASK = "ask"
_MAX_CHANNELS = 8  # that can each be given a PSF layer


class ShapeControls:
    """The numbers of each built-in shape."""

    def __init__(self) -> None:
        def pixels(label: str, value: float, tooltip: str) -> FloatSpinBox:
            return FloatSpinBox(label=label, value=value, min=0.1, max=999, step=0.1, tooltip=tooltip)

        angle = FloatSpinBox(
            label="Angle (°)", min=-180, max=360, step=0.1, tooltip="Anticlockwise from the horizontal."
        )
        self.numbers: dict[str, list[Any]] = {
            "gaussian": [pixels("Width σ (px)", 1.5, "The blur's standard deviation.")],
            "motion": [pixels("Length (px)", 15, "How far the image moved, end to end."), angle],
            "disk": [pixels("Radius (px)", 4, "Half the width of the disc that a point of light becomes.")],
            "box": [SpinBox(label="Size (px)", value=5, min=1, max=999, tooltip="The side of the square.")],
        }
        self.widgets = [control for controls in self.numbers.values() for control in controls]

    def offer(self, shape: Any) -> None:
        for name, controls in self.numbers.items():
            for control in controls:
                control.visible = name == shape

    def psf(self, shape: str) -> GivenPsf:
        return GivenPsf(f"{shape}:{','.join(f'{control.value:g}' for control in self.numbers[shape])}")

    def show(self, psf: GivenPsf) -> str | None:
        """Fill in the numbers, and return the shape's name if they now give exactly `psf`."""
        shape, _, text = (psf.shape or "").partition(":")
        if shape not in self.numbers or text.count(",") + 1 != len(self.numbers[shape]):
            return None
        for control, number in zip(self.numbers[shape], text.split(","), strict=True):
            control.value = type(control.value)(min(max(float(number), control.min), control.max))
        return shape if self.psf(shape).shape == psf.shape else None


class PsfControls:
    """`source` holds `AUTO`, `OPTICS`, a shape's name, a layer, or the word for the PSFs of a recipe or a file."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._suggested = panel, list[Any]()
        self._offered: list[Any] = []
        self._stored: tuple[GivenPsf, ...] = ()
        self._stored_name = ""
        self._channels: Sequence[tuple[Any, int]] = ()
        self.shapes, self.optics = ShapeControls(), OpticsTable()
        self.source = dropdown(
            "Blur (PSF)", "The blur to undo: what a point of light looks like in this image.", self._sources
        )
        self.further = [
            dropdown(
                f"PSF {number}",
                f"The kernel of channel or exposure {number}, counting layers from the bottom.",
                lambda _: [("The same", None), *self._layers()],
            )
            for number in range(2, _MAX_CHANNELS + 1)
        ]
        self.widgets = [self.source, *self.further, *self.shapes.widgets]
        self.source.changed.connect(self._offer)
        self.source.native.activated.connect(panel.guarded(self._ask))
        for box in (self.source, *self.further):
            box.changed.connect(insets_of(panel.viewer).keep)

    def offer(self, layers: Sequence[Any], images: Sequence[Dataset]) -> None:
        """One PSF per channel. Kernels that Make PSF made for these very channels are chosen when they appear."""
        self._channels = [
            (layer.unique_id, k) for layer, image in zip(layers, images, strict=True) for k in range(image.size("C"))
        ]
        self.optics.offer(images)
        other = bool(images and self._offered) and not set(self._offered) & {each for each, _ in self._channels}
        if self.source.value == OPTICS and other and all(map(is_byte_photo, images)):
            self.source.value = AUTO  # the last image's microscope did not take this photo
        self._offered = [each for each, _ in self._channels] or self._offered
        self.suggest()

    def suggest(self) -> None:
        chosen = self.source.value
        for box in (self.source, *self.further):
            box.reset_choices()
        made = {layer.metadata.get(MADE_FOR_KEY): layer for _, layer in self._layers()}
        kernels = [made.get(channel) for channel in self._channels]
        kernels = kernels if all(each is not None for each in kernels) else []
        if kernels != self._suggested and chosen in (AUTO, *self._suggested[:1]):
            self.source.value = kernels[0] if kernels else AUTO
            for box, kernel in zip(self.further, [*kernels[1:], *[None] * _MAX_CHANNELS], strict=False):
                box.value = kernel
        self._suggested = kernels
        self._offer()

    def psfs(self) -> tuple[GivenPsf, ...]:
        source = self.source.value
        if source == OPTICS:
            return self.optics.psfs() or self._stored
        if isinstance(source, str):
            return () if source in (AUTO, _ASK) else self._stored if source == _STORED else (self.shapes.psf(source),)
        further = [box.value for box in self.further[: len(self._channels) - 1]]
        layers = [source, *(layer or source for layer in further)] if any(further) else [source]
        return tuple(psf for layer in layers for psf in psfs_of(layer))

    def show(self, psfs: tuple[GivenPsf, ...], spacing: Mapping[str, float]) -> None:
        """`spacing` is what the recipe knows about the voxels and the image does not."""
        choice = self.shapes.show(psfs[0]) if len(psfs) == 1 else None if psfs else AUTO
        if psfs and all(each.optical or each.name == NONE for each in psfs):
            typed = [each.typed() if each.optical else {"kind": NONE} for each in psfs]
            choice = OPTICS if self.optics.show(typed, spacing) else None
        self._stored, self._stored_name = psfs if choice in (None, OPTICS) else (), "From the recipe"
        self.source.reset_choices()
        self.source.value = choice or _STORED

    def load(self, path: Path) -> None:
        self._stored, self._stored_name = given_psfs(path), f"File: {path.name}"
        self.source.reset_choices()
        self.source.value = _STORED

    def _ask(self) -> None:
        if self.source.value == _ASK:
            self.source.value = AUTO
            if name := QFileDialog.getOpenFileName(self._panel.native, "PSF")[0]:
                self.load(Path(name))

    def _layers(self) -> list[tuple[str, Any]]:
        layers = [layer for layer in layers_of(self._panel.viewer, Image) if layer not in self._panel.inputs.layers]
        usable = (
            layer
            for layer in layers
            if KERNEL_MARK in layer.metadata or not (is_aside(layer) or METADATA_KEY in layer.metadata)
        )
        return [(f"Layer: {layer.name}", layer) for layer in usable]

    def _sources(self, _: Any) -> list[tuple[str, Any]]:
        stored = [(self._stored_name, _STORED)] if self._stored else []
        return [
            ("Automatic", AUTO),
            ("Microscope optics", OPTICS),
            *SHAPES,
            *stored,
            *self._layers(),
            ("From a file…", _ASK),
        ]

    def _offer(self) -> None:
        self.shapes.offer(self.source.value)
        self.optics.widget.visible = self.source.value == OPTICS
        for number, box in enumerate(self.further, start=2):
            box.visible = number <= len(self._channels) and not isinstance(self.source.value, str)
