"""What can be done with a result: compare it with its source, and save it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, Label, PushButton, Slider
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._widgets.controls.forms import group, row
from napari_tvdeblur._widgets.jobs.delivery import Keepsake
from napari_tvdeblur._widgets.layers.comparison import KEY, comparison_of
from napari_tvdeblur._widgets.layers.place import arranging
from napari_tvdeblur._widgets.layers.reading import plain
from napari_tvdeblur._widgets.layers.split import Split
from napari_tvdeblur._widgets.panel import Panel

_STEPS = 1000
_FORMATS = {".ome.tif": "OME-TIFF", ".ome.zarr": "OME-Zarr", ".png": "PNG", ".jpg": "JPEG"}


def _flip_by_key(viewer: Any) -> None:
    comparison_of(viewer).flip()


class ResultControls:
    def __init__(self, panel: Panel) -> None:
        self._panel, self._viewer = panel, plain(panel.viewer)
        self._comparison = comparison_of(self._viewer)
        self.flip_button = PushButton(tooltip=f"Flip between before and after. So does the key {KEY}.")
        self.split = CheckBox(text="Split", tooltip="Show before on the left and after on the right. Drag the line.")
        self.position = Slider(max=_STEPS, readout=False, tooltip="Where the line lies. You can also drag the line.")
        self.save_button = PushButton(
            text="Save result…", tooltip="Write the result with its axes, voxel size, colour profile, EXIF and record."
        )
        self._sides = row(Label(value="before"), self.position, Label(value="after"))
        self._sides.visible = False
        self.widget = group([row(self.flip_button, self.split), self._sides, self.save_button], labels=False)
        self._split = Split(self._viewer, lambda share: setattr(self.position, "value", round(_STEPS * share)))
        self._soon = QTimer(panel.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._check_split)
        self.flip_button.changed.connect(lambda: self._comparison.flip())
        self.split.changed.connect(panel.guarded(self._toggle_split))
        self.position.changed.connect(lambda value: self._split.move(value / _STEPS))
        self.save_button.changed.connect(panel.guarded(self._ask))
        self._comparison.changed.connect(self.offer)
        with suppress(ValueError):  # the key is taken, by another of our widgets or by the user
            self._viewer.bind_key(KEY, _flip_by_key)
        self.offer()

    def offer(self) -> None:
        if self._panel.is_open:
            compared, made = bool(self._comparison.pairs()), bool(self._comparison.results())
            side = "before" if self._comparison.shows_after or not compared else "after"
            self.flip_button.text = f"Compare: show {side} ({KEY})"
            self.flip_button.enabled, self.split.enabled = compared, made
            self.save_button.enabled = made and not self._panel.job.busy
            if self.split.value:
                self._soon.start(0)  # napari may be in the middle of removing layers

    def end_split(self) -> None:
        if self._panel.is_open:
            self.split.value = False
        self._split.close()

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Results of separate runs go to separate files, which are numbered."""
        keepsakes, ending = self._keepsakes(), _ending(path)
        if not ending:
            raise ValueError(f"Give the file a name that ends in {', '.join(_FORMATS)}.")
        stem, total = path.name[: -len(ending)], len(keepsakes)
        paths = [path.with_name(f"{stem}_{k + 1}{ending}") for k in range(total)] if total > 1 else [path]
        overwrite = overwrite and total == 1
        if taken := [each for each in paths if each.exists() and not overwrite]:
            raise ValueError(f"{taken[0]} already exists. Choose another name.")

        def work(progress: Progress) -> None:
            announce("Saving")
            for k, (keepsake, target) in enumerate(zip(keepsakes, paths, strict=True)):
                keepsake.save(target, overwrite, part_of(progress, k / total, (k + 1) / total))

        self._panel.start(work, lambda _: [f"Saved {', '.join(map(str, paths))}."])

    def _keepsakes(self) -> Sequence[Keepsake]:
        """Those of the selected results, else those that stand for the widget's input, else the newest."""
        results, pairs = self._comparison.results(), self._comparison.pairs()
        if not results:
            raise ValueError("Press Run first, so that there is a result to save.")
        newest = {each.source(): layer for layer, each in results}
        newest |= {each.source(): layer for layer, each in results if layer in pairs.get(each.source(), ())}
        selected = [each for layer, each in results if layer in self._viewer.layers.selection]
        own = [each for layer, each in results if layer in map(newest.get, self._panel.inputs.layers)]
        return list(dict.fromkeys(each.saved for each in selected or own or [results[-1][1]]))

    def _ask(self) -> None:
        first = self._keepsakes()[0]
        usual = first.usual_path()
        endings = sorted(first.endings(), key=lambda ending: ending != _ending(usual))
        filters = {f"{_FORMATS[ending]} (*{ending})": ending for ending in endings}
        name, chosen = QFileDialog.getSaveFileName(self._panel.native, "Save result", str(usual), ";;".join(filters))
        if name and _ending(Path(name)):
            self.save(Path(name), overwrite=True)  # the dialog has asked
        elif name:
            self.save(Path(name + filters.get(chosen, endings[0])))

    def _toggle_split(self) -> None:
        self._sides.visible = self.split.value
        if not self.split.value:
            self._comparison.end_passing(self.end_split)
            self._split.close()
            return
        self._comparison.begin_passing(self.end_split)
        try:
            with self.position.changed.blocked(), arranging(self._viewer):
                self.position.value = round(_STEPS * self._split.open())
        except ValueError:
            self.split.value = False
            raise

    def _check_split(self) -> None:
        if not all(layer in self._viewer.layers for layer in self._split.layers):
            self.end_split()


def _ending(path: Path) -> str:
    name = path.name.lower()
    known = (*_FORMATS, ".ome.tiff", ".tiff", ".tif", ".zarr", ".jpeg")
    return next((path.name[-len(ending) :] for ending in known if name.endswith(ending)), "")
