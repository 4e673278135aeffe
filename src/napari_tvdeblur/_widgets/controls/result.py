"""What can be done with a result: compare it with its source, save it, and report on it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from dask.tokenize import tokenize
from magicgui.widgets import CheckBox, Label, PushButton, Slider
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._report.report import check_report_path, report, write_report
from napari_tvdeblur._widgets.controls.forms import confirmed, group, row
from napari_tvdeblur._widgets.jobs.delivery import Keepsake
from napari_tvdeblur._widgets.layers.comparison import KEY, comparison_of
from napari_tvdeblur._widgets.layers.insets import insets_of
from napari_tvdeblur._widgets.layers.place import arranging
from napari_tvdeblur._widgets.layers.reading import plain
from napari_tvdeblur._widgets.layers.split import Split

_SLIDER_STEPS = 1000  # positions of the dividing line
_FORMATS = {".ome.tif": "OME-TIFF", ".ome.zarr": "OME-Zarr", ".png": "PNG", ".jpg": "JPEG"}


def _flip_by_key(viewer: Any) -> None:
    comparison_of(viewer).flip()


class ResultControls:
    def __init__(self, panel: Any) -> None:
        self._panel, self._viewer = panel, plain(panel.viewer)
        self._comparison = comparison_of(self._viewer)
        self.flip_button = PushButton(tooltip=f"Flip between before and after. So does the key {KEY}.")
        self.split = CheckBox(text="Split", tooltip="Show before on the left and after on the right. Drag the line.")
        self.position = Slider(
            max=_SLIDER_STEPS, readout=False, tooltip="Where the line lies. You can also drag the line."
        )
        self.save_button = PushButton(
            text="Save result…", tooltip="Write the result with its axes, voxel size, colour profile, EXIF and record."
        )
        self.report_button = PushButton(
            text="Report…", tooltip="Write pictures, resolution and methods as one HTML file."
        )
        self.insets = CheckBox(
            text="Kernel, spectrum", tooltip="Show or hide all kernel and spectrum layers beside the image."
        )
        self._sides = row(Label(value="before"), self.position, Label(value="after"))
        self._sides.visible = False
        self.widget = group(
            [row(self.flip_button, self.split, self.insets), self._sides, row(self.save_button, self.report_button)],
            labels=False,
        )
        self._split = Split(self._viewer, lambda share: setattr(self.position, "value", round(_SLIDER_STEPS * share)))
        self._soon = QTimer(panel.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._check_split)
        self.flip_button.changed.connect(lambda: self._comparison.flip())
        self.split.changed.connect(panel.guarded(self._toggle_split))
        self.position.changed.connect(lambda value: self._split.move(value / _SLIDER_STEPS))
        self.save_button.changed.connect(panel.guarded(self._ask))
        self.report_button.changed.connect(panel.guarded(self._ask_for_report))
        self.insets.value = insets_of(self._viewer).visible
        self.insets.changed.connect(insets_of(self._viewer).set_visible)
        insets_of(self._viewer).changed.connect(self.offer)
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
            self.insets.enabled, self.insets.value = insets_of(self._viewer).any, insets_of(self._viewer).visible
            self.save_button.enabled = self.report_button.enabled = made and not self._panel.job.busy
            if self.split.value:
                self._soon.start(0)  # napari may be in the middle of removing layers

    def end_split(self) -> None:
        if self._panel.is_open:
            self.split.value = False
        self._split.close()

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Several results go into the folder `path`, each under its own source's name."""
        keepsakes = self.keepsakes()
        paths = _paths_in(path, keepsakes) if keepsakes[1:] else [path]
        if not _ending(paths[0]):
            raise ValueError(f"Give the file a name that ends in {', '.join(_FORMATS)}.")
        if taken := [each for each in paths if each.exists() and not overwrite]:
            raise ValueError(f"{taken[0]} already exists. Choose another name.")

        def work(progress: Progress) -> None:
            announce("Saving")
            for k, (keepsake, target) in enumerate(zip(keepsakes, paths, strict=True)):
                keepsake.save(target, overwrite, part_of(progress, k / len(paths), (k + 1) / len(paths)))

        self._panel.start(work, lambda _: self._after(keepsakes, f"Saved {', '.join(map(str, paths))}."))

    def write_report(self, path: Path) -> None:
        keepsakes = self.keepsakes()
        check_report_path(path)

        def work(progress: Progress) -> None:
            announce("Writing the report")
            sections = [replace(report(each.result, progress=progress).section, name=each.name) for each in keepsakes]
            write_report(sections, path, batch=len(sections) > 1)

        self._panel.start(work, lambda _: self._after(keepsakes, f"Wrote {path}."))

    def selected(self) -> list[Keepsake]:
        chosen = (each.saved for layer, each in self._comparison.results() if layer in self._viewer.layers.selection)
        return list(dict.fromkeys(chosen))

    def keepsakes(self) -> Sequence[Keepsake]:
        """Those of the selected results, else those that stand for the widget's input, else the newest."""
        results, pairs = self._comparison.results(), self._comparison.pairs()
        if not results:
            raise ValueError("Press Run first, so that there is a result.")
        newest = {each.source(): layer for layer, each in results}
        newest |= {each.source(): layer for layer, each in results if layer in pairs.get(each.source(), ())}
        own = [each.saved for layer, each in results if layer in map(newest.get, self._panel.inputs.layers)]
        found = self.selected() or list(dict.fromkeys(own or [results[-1][1].saved]))
        if self._panel.preview.switch.value:
            previewed = [tokenize(task.request.recipe) for task in self._panel.tasks()]
            if not own or any(tokenize(each.recipe) not in previewed for each in found):
                raise ValueError(
                    "The preview shows other settings than any result. Press Run first, or untick Preview."
                )
        return found

    def _after(self, keepsakes: Sequence[Keepsake], done: str) -> list[str]:
        first, *rest = self._panel.tell(keepsakes)
        return [first, done, *rest]

    def _ask(self) -> None:
        first, *others = keepsakes = self.keepsakes()
        usual = first.usual_path()
        if others:
            self._ask_for_folder(usual.parent, keepsakes)
            return
        endings = sorted(first.endings(), key=lambda ending: ending != _ending(usual))
        filters = {f"{_FORMATS[ending]} (*{ending})": ending for ending in endings}
        name, chosen = QFileDialog.getSaveFileName(self._panel.native, "Save result", str(usual), ";;".join(filters))
        if name and _ending(Path(name)):
            self.save(Path(name), overwrite=True)  # the dialog has asked
        elif name:
            self.save(Path(name + filters.get(chosen, endings[0])))

    def _ask_for_folder(self, usual: Path, keepsakes: Sequence[Keepsake]) -> None:
        owner = self._panel.native
        if name := QFileDialog.getExistingDirectory(owner, f"Save {len(keepsakes)} results in", str(usual)):
            taken = [each.name for each in _paths_in(Path(name), keepsakes) if each.exists()]
            if not taken or confirmed(owner, f"Replace {', '.join(taken)}?"):
                self.save(Path(name), overwrite=bool(taken))

    def _ask_for_report(self) -> None:
        usual = self.keepsakes()[0].usual_path()
        usual = usual.with_name(f"{usual.name.removesuffix(_ending(usual))}.html")
        if name := QFileDialog.getSaveFileName(self._panel.native, "Save report", str(usual), "HTML (*.html)")[0]:
            self.write_report(Path(name if Path(name).suffix else f"{name}.html"))

    def _toggle_split(self) -> None:
        self._sides.visible = self.split.value
        if not self.split.value:
            self._comparison.end_passing(self.end_split)
            self._split.close()
            return
        self._comparison.begin_passing(self.end_split)
        try:
            with self.position.changed.blocked(), arranging(self._viewer):
                self.position.value = round(_SLIDER_STEPS * self._split.open())
        except ValueError:
            self.split.value = False
            raise

    def _check_split(self) -> None:
        if not self._split.is_whole:
            self.end_split()


def _paths_in(folder: Path, keepsakes: Sequence[Keepsake]) -> list[Path]:
    """Results of one file are told apart by their layers' names, and those of one layer by a number."""
    usual, paths = [each.usual_path().name for each in keepsakes], list[Path]()
    for number, (each, name) in enumerate(zip(keepsakes, usual, strict=True), start=1):
        path = folder / each.usual_path(distinct=usual.count(name) > 1).name
        ending = _ending(path)
        paths.append(path.with_name(f"{path.name.removesuffix(ending)}_{number}{ending}") if path in paths else path)
    return paths


def _ending(path: Path) -> str:
    name = path.name.lower()
    known = (*_FORMATS, ".ome.tiff", ".tiff", ".tif", ".zarr", ".jpeg")
    return next((path.name[-len(ending) :] for ending in known if name.endswith(ending)), "")
