"""The ``Make PSF`` widget: one kernel per channel, from optics, from beads, or from a simple shape."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import NONE, GivenPsf
from napari_tvdeblur._pipeline.blurs.optical_psfs import no_blur
from napari_tvdeblur._pipeline.blurs.optics import MODELS, ChannelOptics, channel_optics, voxel_size
from napari_tvdeblur._pipeline.blurs.psfs import psfs_in
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._progress import Progress, announce
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._widgets.controls.forms import dropdown, group
from napari_tvdeblur._widgets.controls.optics_table import OpticsTable
from napari_tvdeblur._widgets.controls.psf import OPTICS, SHAPES, ShapeControls
from napari_tvdeblur._widgets.layers.pictures import Picture, kernel_picture
from napari_tvdeblur._widgets.layers.place import Place, arranging
from napari_tvdeblur._widgets.layers.reading import MADE_FOR_KEY, PSF_KEY, volume_of
from napari_tvdeblur._widgets.panel import Panel, Steps
from napari_tvdeblur.psf._beads import Beads, average_beads
from napari_tvdeblur.psf._geometry import half_maximum_widths
from napari_tvdeblur.psf._pupil import Microscope
from napari_tvdeblur.psf._pupil_fit import FittedPupil, fitted_pupil

_BEADS = "beads"
_PUPIL = "pupil"
_SOURCES = [
    ("Microscope optics", OPTICS),
    ("Beads in the image", _BEADS),
    ("Beads, with a fitted pupil", _PUPIL),
    *SHAPES,
]


@dataclass(frozen=True)
class _Channel:
    place: Place
    image: Dataset
    index: int
    layer_id: Any

    @property
    def name(self) -> str:
        """Within its layer; nothing if it is the only one."""
        return channel_optics(self.image)[self.index].name if self.image.size("C") > 1 else ""


@dataclass(frozen=True)
class _Made:
    psf: GivenPsf
    beads: Beads | None = None
    pupil: FittedPupil | None = None


class MakePsfWidget(Panel):
    redone = ("deblurred", "denoised")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.source = dropdown("From", "What the PSF is made from.", _SOURCES)
        self.volume = CheckBox(text="3-D", tooltip="Make a PSF with depth, for a z-stack.")
        self.diameter = FloatSpinBox(
            label="Bead diameter (µm)", step=0.01, max=50, tooltip="As on the vial. It is divided out; 0 leaves it in."
        )
        self.optics, self.shapes = OpticsTable(), ShapeControls()
        self._made: tuple[dict[str, Any], tuple[GivenPsf, ...]] | None = None
        self.source.changed.connect(self._offer)
        main = group([self.image, self.source, *self.shapes.widgets, self.diameter, self.volume])
        self.lay_out([main, self.optics.widget], ())

    def image_changed(self) -> None:
        images = list(map(volume_of, self.inputs.layers))
        self.optics.offer(images)
        if images:
            self.volume.value = images[0].size("Z") > 1
        self._offer()

    def run(self) -> None:
        channels = [
            _Channel(Place.of(layer), image, index, layer.unique_id)
            for layer, image in zip(self.layers(), map(volume_of, self.layers()), strict=True)
            for index in range(image.size("C"))
        ]
        makers, controls = self._makers(channels), self._controls()

        def work(progress: Progress) -> list[_Made]:
            announce("Making the PSF")
            made: list[_Made] = []
            for make in makers:
                progress(len(made) / len(makers))
                made.append(make())
            return made

        def show(made: list[_Made]) -> Steps:
            self._made = controls, tuple(each.psf for each in made)
            self.gallery.keep()
            shown = []
            for pair in zip(channels, made, strict=True):
                shown.append(self._add(*pair))
                yield
            self.gallery.show([picture for picture, _ in shown if picture.options["metadata"][PSF_KEY].values.size > 1])
            self.reveal(self.gallery.widget)
            return [*(line for _, line in shown), "The deblur widgets now offer it under PSF."]

        self.start(work, show)

    def recipe(self) -> Recipe:
        if self._made is None or self._made[0] != self._controls():
            raise ValueError("Press Run first, so that the recipe can carry the PSF.")
        return Recipe("deblur", psfs=self._made[1], controls=self._made[0])

    def show_recipe(self, recipe: Recipe) -> None:
        if not recipe.psfs or not recipe.controls.keys() >= self._plain_controls().keys():
            raise ValueError("This recipe was not saved by Make PSF. Load it in a deblur widget.")
        try:
            stored = recipe.controls if "optics" in recipe.controls else _from_version_1(recipe.controls)
            for name, control in self._plain_controls().items():
                control.value = stored[name]
            self.diameter.value = stored.get("diameter", 0)
            typed = [{"kind": NONE} if text == NONE else GivenPsf(text).typed() for text in stored["optics"]]
            fits = self.optics.show(typed, stored["spacing"])
        except (TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"The recipe's controls are not valid ({error}).") from error
        if not fits:
            raise ValueError(f"This recipe is for {len(typed)} channels. Select as many, and load it again.")
        self._made = self._controls(), recipe.psfs

    def _plain_controls(self) -> dict[str, Any]:
        shapes = {f"{shape}_{k}": each for shape, own in self.shapes.numbers.items() for k, each in enumerate(own)}
        return {"source": self.source, "volume": self.volume, **shapes}

    def _controls(self) -> dict[str, Any]:
        typed: dict[str, Any] = {
            "optics": [each.shape for each in self.optics.psfs()],
            "spacing": self.optics.spacing(),
        }
        typed |= {"diameter": self.diameter.value} if self.diameter.value else {}
        return {name: control.value for name, control in self._plain_controls().items()} | typed

    def _makers(self, channels: Sequence[_Channel]) -> list[Callable[[], _Made]]:
        source, diameter = self.source.value, self.diameter.value or None
        if source == _BEADS:
            return [partial(_from_beads, each, voxel_size(each.image), diameter) for each in channels]
        if source not in (OPTICS, _PUPIL):
            shape = self.shapes.psf(source)
            return [partial(_from_shape, shape, voxel_size(each.image)) for each in channels]
        deep = self.volume.value or source == _PUPIL
        self.optics.check(depth=deep)
        typed, axes = self.optics.spacing(), "ZYX" if deep else "YX"
        voxels = [voxel_size(as_dataset(each.image, None, typed)) | typed for each in channels]
        if source == _PUPIL:
            return [
                partial(_from_pupil, *each, diameter) for each in zip(channels, self.optics.rows(), voxels, strict=True)
            ]
        return [
            partial(_from_optics, row, {axis: voxel[axis] for axis in axes if axis in voxel})
            for row, voxel in zip(self.optics.rows(), voxels, strict=True)
        ]

    def _add(self, channel: _Channel, made: _Made) -> tuple[Picture, str]:
        """An earlier kernel is never replaced. One that is just the same is not added again."""
        picture = kernel_picture(channel.place, made.psf.array(), made.psf.spacing, channel.name)
        purpose = picture.options["metadata"][MADE_FOR_KEY] = channel.layer_id, channel.index
        earlier = [layer for layer in self.viewer.layers if layer.metadata.get(MADE_FOR_KEY) == purpose]
        if same := earlier and _alike(earlier[-1].metadata[PSF_KEY], made.psf):
            self.gallery.adopt(picture, earlier[-1])
        elif made.beads:
            self._show_beads(channel, made.beads)
        kept = " It is unchanged." if same else f" '{earlier[-1].name}' was kept." if earlier else ""
        return picture, f"{self.gallery.layer_for(picture).name}: {_report(made)}{kept}"

    def _show_beads(self, channel: _Channel, beads: Beads) -> None:
        place, axes = channel.place, channel.image.axes
        points = np.zeros((len(beads.positions), len(place.geometry["scale"])))
        points[:, [axes.index(axis) for axis in "ZYX"[-beads.psf.ndim :]]] = beads.positions
        # A point between two planes would show on neither.
        if beads.psf.ndim == 3:
            points[:, axes.index("Z")] = np.rint(points[:, axes.index("Z")])
        if "C" in axes[: points.shape[1]]:
            points[:, axes.index("C")] = channel.index
        look = {"face_color": "transparent", "border_color": "cyan", "size": beads.psf.shape[-1]}
        with arranging(self.viewer):
            self.viewer.add_points(points, name=f"{place.name} beads", **look, **place.over())

    def _offer(self) -> None:
        self.volume.visible = self.source.value == OPTICS
        self.diameter.visible = self.source.value in (_BEADS, _PUPIL)
        self.optics.widget.visible = self.source.value in (OPTICS, _PUPIL)
        self.shapes.offer(self.source.value)


def _from_optics(row: ChannelOptics, voxel: dict[str, float]) -> _Made:
    values = MODELS[row.kind](**row.arguments, spacing=voxel) if row.usable else no_blur()
    return _Made(GivenPsf(values=values, spacing=voxel))


def _from_shape(shape: GivenPsf, voxel: dict[str, float]) -> _Made:
    return _Made(GivenPsf(values=shape.array(), spacing=voxel))


def _from_beads(channel: _Channel, voxel: dict[str, float], diameter: float | None) -> _Made:
    if any(n > 1 for axis, n in zip(channel.image.axes, channel.image.data.shape, strict=True) if axis in "TQ"):
        raise ValueError("The bead layer holds several stacks. Split it, and choose one of them.")
    found = psfs_in(channel.image)[channel.index]
    beads = average_beads(found.values, voxel, diameter=diameter)
    return _Made(replace(found, values=beads.psf), beads)


def _from_pupil(channel: _Channel, row: ChannelOptics, voxel: dict[str, float], diameter: float | None) -> _Made:
    if not row.usable:
        return _from_optics(row, voxel)
    if not row.has_pupil:
        raise ValueError("A pupil cannot be fitted to STED beads. Choose 'Beads in the image'.")
    found = _from_beads(channel, voxel, diameter)
    optics = {name: value for name, value in row.arguments.items() if name != "sample_index"}
    pupil = fitted_pupil(
        found.psf.array(), Microscope.of(optics), tuple(voxel[axis] for axis in "ZYX" if axis in voxel)
    )
    return _Made(GivenPsf(values=pupil.psf(), spacing=voxel), found.beads, pupil)


def _from_version_1(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Those recipes had one set of optics, with wavelengths in nanometres."""
    kind = stored["source"]
    if kind not in MODELS:
        return {**stored, "optics": ["auto"], "spacing": {}}
    keys = ["na", "immersion_index", "wavelength"]
    if kind == "confocal":
        keys += ["excitation", "pinhole"]
    if stored["depth"]:
        keys += ["sample_index", "depth"]
    optics = ",".join(f"{key}={stored[key] / (1000 if key in ('wavelength', 'excitation') else 1)}" for key in keys)
    spacing = {"X": float(stored["pixel"]), "Z": float(stored["z_step"])}
    return {**stored, "source": OPTICS, "optics": [f"{kind}:{optics}"], "spacing": spacing}


def _alike(first: GivenPsf, second: GivenPsf) -> bool:
    return first.spacing == second.spacing and np.array_equal(first.array(), second.array())


def _report(made: _Made) -> str:
    values, voxel = made.psf.array(), made.psf.spacing
    if values.size == 1:
        return "this channel will only be denoised."
    widths = (
        f"{axis.lower()} {width * voxel[axis]:.3g} µm" if axis in voxel else f"{axis.lower()} {width:.3g} px"
        for axis, width in zip("ZYX"[-values.ndim :], half_maximum_widths(values), strict=True)
    )
    report = f"width at half maximum (FWHM) {', '.join(widths)}."
    if made.beads:
        left_out = "".join(f", {count} {fault}" for fault, count in made.beads.rejected.items())
        report += f" Beads: {len(made.beads.positions)} used{left_out}."
    if made.pupil:
        sizes = ", ".join(f"{name} {size:.2f}" for name, size in made.pupil.aberrations.items())
        report += f" The pupil explains {1 - made.pupil.misfit:.0%} of them. Aberrations in wavelengths: {sizes}."
    return report
