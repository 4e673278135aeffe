"""The ``Adaptive deblur`` widget: `restore` with one slider, and the evidence for its choice."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Widget

from napari_tvdeblur._pipeline.diagnostics import AFTER, BEFORE, RESIDUAL, SSIM_MAP, diagnose, scores_in_words
from napari_tvdeblur._progress import Progress, announce
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._widgets.controls.destination import MEMORY
from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.controls.plot import Plot
from napari_tvdeblur._widgets.deblur import DeblurWidget
from napari_tvdeblur._widgets.jobs.delivery import Delivery, Keepsake
from napari_tvdeblur._widgets.layers.pictures import Picture, spectrum_picture
from napari_tvdeblur._widgets.layers.place import Place, add_image, free_name, remove
from napari_tvdeblur._widgets.layers.source import full_resolution

_CAPTIONS = {BEFORE: "Spectrum before: fine detail lies outward", AFTER: "Spectrum after, on the same scale"}

Judgement = list[tuple[dict[str, float], dict[str, np.ndarray]]]
"""Scores and pictures, per layer."""


class AdaptiveWidget(DeblurWidget):
    up_front = ()

    def more_controls(self) -> tuple[Sequence[Widget], Sequence[Widget]]:
        self.plot = Plot()
        self.reference = dropdown(
            "True image",
            "The true image, if you have it, for ISNR, PSNR and SSIM.",
            lambda _: [("None", None), *self.named(self.inputs.images())],
        )
        self.residual = CheckBox(
            text="Show the residual",
            tooltip="Put what the result leaves unexplained beside it, and any SSIM map below. Ideally mere noise.",
        )
        self.spectra = CheckBox(text="Show the spectra", tooltip="How much fine detail there is, before and after.")
        self._maps: list[Any] = []
        return [self.residual, self.spectra, self.reference], [self.plot]

    def examiner(self) -> Callable[[Delivery, Progress], Any]:
        layer, wanted = self.reference.value, self.residual.value or self.spectra.value
        if (layer is not None or wanted) and self.output.kind.value != MEMORY:
            raise ValueError("The residual, the spectra and the scores need Output set to 'In memory'.")
        for source in self.layers():
            if layer is not None and layer.data.shape != source.data.shape:
                raise ValueError(f"The reference has shape {layer.data.shape}, but the image has {source.data.shape}.")
        reference = None if layer is None else full_resolution(layer)

        def examine(delivery: Delivery, _: Progress) -> Judgement:
            announce("Judging the result")
            own = reference if reference is None else reference[delivery.task.places[0].region]
            return [diagnose(each, own, wanted) for each in delivery.task.results(delivery.result)]

        return examine

    def report(self, delivery: Delivery) -> list[str]:
        return [*(scores_in_words(scores) for scores, _ in delivery.extras if scores), *super().report(delivery)]

    def pictures(self, delivery: Delivery) -> list[Picture]:
        found = _by_place([delivery]) if self.spectra.value else []
        return [*(each for place, pictures in found for each in _spectra(place, pictures)), *super().pictures(delivery)]

    def result_changed(self, keepsakes: Sequence[Keepsake]) -> None:
        super().result_changed(keepsakes)
        self.plot.visible = False
        if keepsakes:
            self._plot(keepsakes[-1].result)
        self.offer_details()

    def show_evidence(self, deliveries: Sequence[Delivery]) -> None:
        remove(self.viewer, self._maps)  # they describe the result before
        self._maps = []
        if self.residual.value:
            for number, (place, pictures) in enumerate(_by_place(deliveries)):
                self._show_maps(place, pictures, number)
            self.viewer.reset_view()

    def _show_maps(self, place: Place, pictures: dict[str, np.ndarray], number: int) -> None:
        """Beside the image, because they would either hide the result or be hidden by it."""
        reach, ndim = 4 * float(pictures[RESIDUAL].std()) or 1.0, len(place.geometry["scale"])
        for name, limits, cell in ((RESIDUAL, (-reach, reach), (0, number + 1)), (SSIM_MAP, (0, 1), (1, number))):
            if name in pictures and pictures[name].ndim >= ndim:
                values = pictures[name].mean(axis=-1) if pictures[name].ndim > ndim else pictures[name]
                options = {"name": free_name(self.viewer, place.name, name), "contrast_limits": limits}
                options["colormap"] = "viridis" if name == SSIM_MAP else "gray"
                self._maps.append(add_image(self.viewer, values, **options, **place.beside(*cell)))

    def _plot(self, result: Restoration) -> None:
        if tried := result.search[0]:
            weights, risks = np.array(tried).T
            chosen = float(np.clip(np.ravel(result.weight)[0], weights.min(), weights.max()))
            self.plot.draw("sharper ← weight → smoother", [("estimated error", weights, risks)], chosen, log_x=True)
        else:
            history = np.array(result.convergence.history)
            steps = np.arange(1, len(history) + 1)
            self.plot.draw("iteration", [("log of the solver's measure", steps, np.log(history + 1e-30))])


def _by_place(deliveries: Sequence[Delivery]) -> list[tuple[Place, dict[str, np.ndarray]]]:
    pairs = (pair for each in deliveries for pair in zip(each.task.places, each.extras, strict=True))
    return [(place, pictures) for place, (_, pictures) in pairs if pictures]


def _spectra(place: Place, pictures: dict[str, np.ndarray]) -> list[Picture]:
    before, after = (spectrum_picture(place, name, pictures[name]) for name in _CAPTIONS)
    return [before.in_widget(_CAPTIONS[BEFORE]), replace(after, options=before.options).in_widget(_CAPTIONS[AFTER])]
