"""The ``TV deblur`` widget, with the choices in the open."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from magicgui.widgets import CheckBox, PushButton, Widget

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note, about, message_of
from napari_tvdeblur._pipeline.blurs.given_psf import AUTO, GivenPsf
from napari_tvdeblur._pipeline.blurs.optical_psfs import optics_outlook
from napari_tvdeblur._pipeline.blurs.optics import channel_optics, voxel_size
from napari_tvdeblur._pipeline.blurs.psfs import ready_psfs
from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.run import outlook
from napari_tvdeblur._progress import Progress, announce
from napari_tvdeblur._restore import deblur
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._widgets.controls.forms import dropdown, group, paragraph
from napari_tvdeblur._widgets.controls.psf import OPTICS, PsfControls
from napari_tvdeblur._widgets.jobs.tasks import are_channels, as_channels
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.kernels import kernel_pictures
from napari_tvdeblur._widgets.layers.pictures import Picture
from napari_tvdeblur._widgets.layers.reading import dataset_of, is_aside, looks_like_kernel
from napari_tvdeblur._widgets.panel import Steps
from napari_tvdeblur._widgets.restoring import RestoringPanel
from napari_tvdeblur._widgets.wording import for_widgets

_CLASSIC = "richardson_lucy"


class DeblurWidget(RestoringPanel):
    methods = ("restore", "deblur", "deblur_frames", _CLASSIC)
    up_front: ClassVar[tuple[str, ...]] = ("method", "iterations", "noise", "weight", "texture", "kernel")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, deblur, "iterations")
        self.psf, self.outlook = PsfControls(self), paragraph()
        self.combine = CheckBox(
            text="Combine as exposures", tooltip="The layers show one scene, aligned; make one result from all."
        )
        self.method = dropdown(
            "Method",
            "The usual method keeps the noise down by itself. Richardson-Lucy is stopped by its iterations.",
            [("Sharpen and denoise", "deblur"), ("Richardson-Lucy", _CLASSIC)],
        )
        self.kernel_button = PushButton(text="Show PSF", label="", tooltip="Show the PSF as it will be used.")
        self.kernel_button.changed.connect(self.guarded(self._show_kernels))
        self.psf.source.changed.connect(self.guarded(self._psf_chosen))
        self.psf.optics.changed.connect(self._optics_typed)
        self.method.changed.connect(self.guarded(self.settings_changed))
        controls = {"method": self.method, "kernel": self.kernel_button, "combine": self.combine} | self.fields.controls
        front = [controls.pop(name) for name in self.up_front]
        for control in front:
            control.changed.connect(self.preview.follow)
        wide = [self.psf.optics.widget, self.outlook]
        if front:
            wide.append(group(front))
        advanced, details = self.more_controls()
        self.lay_out_form(self.psf.widgets, [*advanced, *controls.values()], wide, details)

    def more_controls(self) -> tuple[Sequence[Widget], Sequence[Widget]]:
        """Further advanced controls, and what is shown under Details."""
        return (), ()

    def reset_choices(self, *_: Any) -> None:
        if self.is_open:
            super().reset_choices()
            self.psf.suggest()

    def settings_changed(self) -> None:
        self.combine.visible = len(self.inputs.layers) > 1
        classic = self.fields["iterations"].visible = self.method.value == _CLASSIC
        for control in (self.fields.smoothing, *self.fields.all_but(*METHODS[_CLASSIC].options)):
            control.visible = not classic
        self.psf.offer(self.inputs.layers, super().datasets())
        self._tell_outlook()

    def datasets(self) -> list[Dataset]:
        typed = self.typed_voxel()
        return [as_dataset(image, None, typed) if typed else image for image in super().datasets()]

    def completed(self, recipe: Recipe) -> Recipe:
        psfs, settings, count = self.psf.psfs(), recipe.settings, len(self.inputs.layers)
        if self.psf.source.value == OPTICS:
            self.psf.optics.check(depth=self._is_deep())
        method = _CLASSIC if self.method.value == _CLASSIC else "restore"
        if self.combine.value and count > 1:
            if method == _CLASSIC:
                raise ValueError("Richardson-Lucy takes one exposure. Choose the other method to combine them.")
            method, psfs = "deblur_frames", self._known(psfs) * (count if len(psfs) < 2 else 1)
            settings = replace(settings, noise="gaussian") if settings.noise == "auto" else settings
        elif method == _CLASSIC:
            psfs, settings = self._known(psfs), METHODS[method].own(settings)
        return replace(recipe, method=method, psfs=psfs, settings=settings)

    def show_recipe(self, recipe: Recipe) -> None:
        super().show_recipe(recipe)
        own = voxel_size(dataset_of(self.inputs.layers[0], self.axes.value)) if self.inputs.layers else {}
        self.psf.show(recipe.psfs, {axis: step for axis, step in recipe.spacing.items() if axis not in own})
        self.axes.value = recipe.axes or ""
        self.combine.value = recipe.method == "deblur_frames"
        self.method.value = _CLASSIC if recipe.method == _CLASSIC else "deblur"
        self._tell_outlook()

    def typed_voxel(self) -> dict[str, float]:
        return self.psf.optics.spacing() if self.psf.source.value == OPTICS else {}

    def _known(self, psfs: tuple[GivenPsf, ...]) -> tuple[GivenPsf, ...]:
        """For what cannot look for the blur in the picture itself."""
        if not psfs and not any(row.usable for image in self.datasets() for row in channel_optics(image)):
            raise ValueError("This needs a known blur, and the image does not state its optics. Choose one under PSF.")
        return psfs or (GivenPsf(AUTO),)

    def _is_deep(self) -> bool:
        return any(image.size("Z") > 1 for image in super().datasets())

    def _psf_chosen(self) -> None:
        if self.psf.source.value == OPTICS:
            self.axes.take_as_depth()
        self._tell_outlook()

    def _optics_typed(self) -> None:
        self._tell_outlook()
        self.preview.follow()

    def _tell_outlook(self) -> None:
        try:
            line = self._outlook() if self.inputs.layers else "Open an image, or drop one on the window."
        except ValueError as error:
            line = message_of(error)
        self.outlook.value, self.outlook.visible = for_widgets(line), bool(line)

    def _outlook(self) -> str:
        images, source = self.datasets(), self.psf.source.value
        images = [as_channels(images)] if are_channels(self.inputs.layers, images) else images
        if source == OPTICS:
            self.psf.optics.check(depth=self._is_deep())
            rows = self.psf.optics.rows()
            if all(row.kind == "none" for row in rows):
                return "Only the noise will be removed."
            doubts = (about(row.name, doubt) for row in rows for doubt in row.doubts)
            return " ".join(map(for_widgets, [optics_outlook(rows, images[0]), *doubts]))
        if source != AUTO:
            return ""
        outlooks = list(dict.fromkeys(map(outlook, images)))
        line = " ".join(map(for_widgets, outlooks))
        if outlooks[0].code in ("will-only-denoise", "will-estimate"):
            kernels = [each for each in self.inputs.images() if looks_like_kernel(each) and not is_aside(each)]
            choice = f"Layer: {kernels[-1].name}" if kernels else "Microscope optics"
            line += f" If you know the blur, choose '{choice}' under PSF."
        return line

    def _show_kernels(self) -> None:
        tasks = [(task, self._known(task.request.recipe.psfs)) for task in self.tasks()]

        def work(_: Progress) -> tuple[list[Picture], list[Note]]:
            announce("Making the PSF")
            pictures, notes = [], []
            for task, given in tasks:
                image = placed_image(task.request)
                psfs, said = ready_psfs(given, image, len(task.request.images))
                pictures += kernel_pictures(task.places, psfs, image)
                notes += said
            return pictures, notes

        def show(made: tuple[list[Picture], list[Note]]) -> Steps:
            yield from insets_of(self.viewer).prepare(made[0])
            self.gallery.show(made[0])
            self.reveal(self.gallery.widget)
            return made[1]

        self.start(work, show)
