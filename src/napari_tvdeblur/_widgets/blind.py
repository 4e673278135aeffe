"""The ``Blind deblur`` widget: find the blur, show it, and undo it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton, SpinBox
from napari.layers import Shapes

from napari_tvdeblur._blind.estimates import BlurEstimate
from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._blind.families.family import Family
from napari_tvdeblur._blind.selection import Selection
from napari_tvdeblur._pipeline.blurs.blind import estimates_in_words, find_blur, found_note, nothing_found
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._progress import Progress, announce
from napari_tvdeblur._restore import deblur
from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.controls.options import control_for
from napari_tvdeblur._widgets.controls.plot import Plot
from napari_tvdeblur._widgets.controls.psf import ShapeControls
from napari_tvdeblur._widgets.jobs.delivery import Delivery
from napari_tvdeblur._widgets.layers.marked_spectrum import marked_spectrum
from napari_tvdeblur._widgets.layers.pictures import (
    OUTWARD,
    Picture,
    kernel_picture,
    spectrum_picture,
)
from napari_tvdeblur._widgets.layers.place import Place
from napari_tvdeblur._widgets.layers.reading import layers_of, outline_in
from napari_tvdeblur._widgets.restoring import RestoringPanel

_SEARCH_SECONDS = 8.0
_MARKED = "Spectrum: dashes should lie in the dark bands"


class BlindWidget(RestoringPanel):
    methods = ("blind",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, deblur)
        declared = {option.name: option for option in fields(BlindOptions)}
        self.blur, self.photo = control_for(declared["blur"]), control_for(declared["photo"])
        self.size = SpinBox(
            label="Size (px)",
            value=0,
            min=0,
            max=999,
            tooltip=declared["size"].metadata["help"],
        )
        self.size.native.setSpecialValueText("Automatic")
        self.per_frame = CheckBox(text="One kernel per frame", tooltip=declared["per_frame"].metadata["help"])
        self.region = dropdown(
            "Look in", "A shape around a subject, which alone is deblurred and blended in.", self._regions
        )
        self.numbers = ShapeControls()
        self.by_hand = CheckBox(
            text="Use these numbers", tooltip="Restore with the numbers above instead of estimating them."
        )
        self.estimate_button = PushButton(
            text="Estimate only", label="", tooltip="Find and show the blur without restoring."
        )
        self.plot = Plot()
        self._found: tuple[Place, BlurEstimate] | None = None
        self._varies = False
        self._stored = Recipe("blind")
        self._looked_at: list[Any] = []
        self.estimate_button.changed.connect(self.guarded(self._estimate))
        self.blur.changed.connect(lambda: self._forget())
        self.preview.switch.changed.connect(self.guarded(self._prepare_preview))
        for control in self.numbers.widgets:
            control.changed.connect(self.guarded(self._corrected))
        main = [
            self.blur,
            self.size,
            self.region,
            self.per_frame,
            self.estimate_button,
            *self.numbers.widgets,
            self.by_hand,
        ]
        self.lay_out_form(
            [*main, self.fields["texture"]], [self.photo, *self.fields.all_but("texture")], details=[self.plot]
        )

    def image_changed(self) -> None:
        layers = self.inputs.layers
        # A recipe that was loaded before any image keeps its numbers.
        if layers != self._looked_at and (self._looked_at or not self.by_hand.value):
            self._forget()
        self._looked_at = layers
        super().image_changed()
        self._offer_numbers()
        self.size.visible = self.blur.value == "shake"
        self.per_frame.visible = any(layer.ndim > 2 for layer in layers)

    def completed(self, recipe: Recipe) -> Recipe:
        region, outline = self.region.value, None
        if isinstance(region, Shapes):
            region, outline = None, tuple(outline_in(region, self.layers()[0], recipe.axes or "YX").ravel().tolist())
        elif region is not None:
            outline = self._stored.blind.outline
        size = self.size.value or None
        blind = BlindOptions(self.blur.value, size, self.per_frame.value, region, self.photo.value, outline)
        shape = self._shape()
        psfs = ((self.numbers.psf(shape),) if shape else self._stored.psfs) if self.by_hand.value else ()
        return replace(recipe, method="blind", blind=blind, psfs=psfs)

    def selected_shapes(self) -> Any:
        return super().selected_shapes() if self.region.value is None else None

    def previewable(self, recipe: Recipe) -> Recipe:
        if recipe.psfs:
            return recipe
        if recipe.blind.per_frame:
            raise ValueError("The preview shows one kernel for all frames. Untick 'One kernel per frame' to see it.")
        if self._found is None or not self._found[1].detected:
            raise ValueError("There is no blur to preview yet. Estimate it, or type its numbers.")
        if self._varies:
            return recipe  # one kernel would not show what Run gives
        return replace(recipe, psfs=(GivenPsf(values=self._found[1].psf),))

    def show_recipe(self, recipe: Recipe) -> None:
        super().show_recipe(recipe)
        self._stored, blind = recipe, recipe.blind
        self.region.reset_choices()
        for name in ("blur", "per_frame", "photo", "region"):
            getattr(self, name).value = getattr(blind, name)
        self.size.value = blind.size or 0
        if recipe.psfs:
            self.numbers.show(recipe.psfs[0])
        self.by_hand.value = bool(recipe.psfs)

    def examiner(self) -> Callable[[Delivery, Progress], Any]:
        earlier = self._found[1] if self._found else None

        def estimate(delivery: Delivery, progress: Progress) -> BlurEstimate | None:
            if found := delivery.result.estimates:
                return max(found, key=lambda each: each.confidence)
            # With numbers given by hand, the spectrum is still wanted, to check them against.
            announce("Checking your numbers")
            request = delivery.task.request
            with suppress(ValueError):  # the image may be too small to show its blur
                return earlier or find_blur(request, request.images[0], lambda _: progress(1)).estimate
            return None

        return estimate

    def report(self, delivery: Delivery) -> list[str]:
        told: list[str] = [*estimates_in_words(delivery.result.estimates)] or ["Restored with your numbers."]
        return [*([*told[:3], "…"] if len(told) > 3 else told), *super().report(delivery)]

    def pictures(self, delivery: Delivery) -> list[Picture]:
        spectra, self._varies = delivery.evidence.spectra[:1], delivery.result.blur[0].varies
        if delivery.extras is not None:
            self._take_found(delivery.task.places[0], delivery.extras)
            spectra = [self._spectrum(*spectra)]
        return [*delivery.evidence.kernels, *spectra]

    def show_evidence(self, deliveries: Sequence[Delivery]) -> None:
        self.details.switch.value = True  # the kernel and the spectrum are what this widget is for

    def _estimate(self) -> None:
        task = self.tasks()[0]

        def show(selection: Selection) -> list[str]:
            found, self.by_hand.value, self._varies = selection.estimate, False, selection.variation is not None
            self._take_found(task.places[0], found)
            self._draw(found.psf if found.detected else None)
            self.reveal(self.gallery.widget)
            return [
                found_note(found)
                if found.detected
                else nothing_found(selection, self.blur.value, "there is nothing to undo")
            ]

        def work(progress: Progress) -> Selection:
            announce("Finding the blur")
            return find_blur(task.request, task.request.images[0], progress)

        self.start(work, show, _SEARCH_SECONDS)

    def _prepare_preview(self) -> None:
        if self.preview.switch.value and self._found is None and not self.by_hand.value and not self.job.busy:
            self._estimate()

    def _take_found(self, place: Place, found: BlurEstimate) -> None:
        self._found = place, found
        self._offer_numbers()
        if found.detected and not self.by_hand.value:
            sizes = (getattr(found, name) for name in KINDS[found.kind].parameters)
            for control, value in zip(self._number_controls(), sizes, strict=True):
                with control.changed.blocked():
                    control.value = value
        profile = found.profile
        curves = [
            ("measured spectrum", profile.frequency, profile.measured),
            ("fit", profile.frequency, profile.fitted),
        ]
        self.plot.draw("coarse ← detail (cycles per pixel) → fine", curves)
        self.preview.follow()

    def _draw(self, psf: np.ndarray | None) -> None:
        if self._found is not None:
            kernels = [] if psf is None else [kernel_picture(self._found[0], psf.reshape(psf.shape[-2:]), {})]
            self.gallery.show([*kernels, self._spectrum()])

    def _spectrum(self, of_result: Picture | None = None) -> Picture:
        """The widget's picture also has the dark bands that the numbers predict."""
        assert self._found is not None
        place, found = self._found
        numbers = [each.value for each in self._number_controls()] if found.detected or self.by_hand.value else []
        picture = of_result or spectrum_picture(place, "spectrum", found.spectrum)
        caption = _MARKED if numbers else f"Spectrum: {OUTWARD}"
        return picture.in_widget(caption, marked_spectrum(found, self._family(), numbers))

    def _corrected(self) -> None:
        if shape := self._shape():
            self.by_hand.value = True
            self._draw(self.numbers.psf(shape).array())

    def _forget(self) -> None:
        self._found, self.by_hand.value, self.plot.visible = None, False, False
        if not self.result.title.value:  # else the pictures are those of the selected result
            self.gallery.clear()
        self._offer_numbers()
        self.size.visible = self.blur.value == "shake"

    def _offer_numbers(self) -> None:
        self.numbers.offer(self._shape())
        self.by_hand.visible = self._shape() is not None

    def _family(self) -> Family | None:
        """Of the kind of blur that was chosen, or else found."""
        kind = self.blur.value
        return KINDS.get(self._found[1].kind if kind == "auto" and self._found else kind)

    def _shape(self) -> str | None:
        family = self._family()
        return family.shape if family else None

    def _number_controls(self) -> list[Any]:
        return self.numbers.numbers.get(self._shape() or "", [])

    def _regions(self, _: Any) -> list[tuple[str, Any]]:
        stored = getattr(self, "_stored", None) and self._stored.blind.region
        recipes = [("The recipe's shape", stored)] if stored else []
        return [("The whole image", None), *recipes, *self.named(layers_of(self.viewer, Shapes))]
