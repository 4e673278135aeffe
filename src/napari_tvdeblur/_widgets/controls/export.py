"""Writing out a result, its PSF and its report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QFileDialog

from napari_tvdeblur._files.psf_file import save_psf
from napari_tvdeblur._files.saving import Saved
from napari_tvdeblur._progress import Progress, announce, part_of
from napari_tvdeblur._report.report import check_report_path, report, write_report
from napari_tvdeblur._widgets.controls.forms import confirmed, group, row
from napari_tvdeblur._widgets.jobs.delivery import Keepsake

_FORMATS = {".ome.tif": "OME-TIFF", ".ome.zarr": "OME-Zarr", ".png": "PNG", ".jpg": "JPEG"}


class ExportControls:
    def __init__(self, panel: Any, keepsakes: Callable[[], Sequence[Keepsake]]) -> None:
        self._panel, self._keepsakes = panel, keepsakes
        self.save_button = PushButton(
            text="Save result…", tooltip="Write the result with its axes, voxel size, colour profile, EXIF and record."
        )
        self.sixteen_bits = CheckBox(
            text="As 16-bit", tooltip="Store whole numbers, multiplied by one factor so that no peak is cut off."
        )
        self.psf_button = PushButton(
            text="Save PSF…", tooltip="Write the blur that was undone. A later run takes it under PSF > From a file."
        )
        self.report_button = PushButton(
            text="Report…", tooltip="Write a figure and a methods paragraph for a paper, as one HTML file."
        )
        self.widget = group(
            [row(self.save_button, self.sixteen_bits), row(self.report_button, self.psf_button)], labels=False
        )
        self.save_button.changed.connect(panel.guarded(self._ask))
        self.psf_button.changed.connect(panel.guarded(self._ask_for_psf))
        self.report_button.changed.connect(panel.guarded(self._ask_for_report))

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Several results go into the folder `path`, each under its own source's name."""
        keepsakes, deep = self._keepsakes(), self.sixteen_bits.value
        paths = _paths_in(path, keepsakes, deep) if keepsakes[1:] else [path]
        if not _ending(paths[0]):
            raise ValueError(f"Give the file a name that ends in {', '.join(_FORMATS)}.")
        if taken := [each for each in paths if each.exists() and not overwrite]:
            raise ValueError(f"{taken[0]} already exists. Choose another name.")

        def work(progress: Progress) -> list[Saved]:
            announce("Saving")
            return [
                keepsake.save(target, overwrite, deep, part_of(progress, k / len(paths), (k + 1) / len(paths)))
                for k, (keepsake, target) in enumerate(zip(keepsakes, paths, strict=True))
            ]

        self._panel.start(work, lambda files: list(map(_in_words, files)))

    def write_report(self, path: Path) -> None:
        keepsakes = self._keepsakes()
        check_report_path(path)

        def work(progress: Progress) -> None:
            announce("Writing the report")
            sections = [
                replace(report(each.result, progress=progress).section, name=each.name + each.label)
                for each in keepsakes
            ]
            write_report(sections, path, batch=len(sections) > 1)

        self._panel.start(work, lambda _: [f"Wrote {path}."])

    def save_psf(self, path: Path, overwrite: bool = False) -> None:
        """That of the topmost result."""
        result = self._keepsakes()[-1].result
        lines = [f"Saved {path}. To use it again, choose 'From a file' under PSF."]
        lines += ["The blur varied from place to place; this is the one at the centre."] * any(
            each.varies for each in result.blur
        )
        self._panel.start(lambda _: save_psf(result, path, overwrite), lambda _: lines)

    def _ask(self) -> None:
        first, *others = keepsakes = self._keepsakes()
        usual = first.usual_path(deep := self.sixteen_bits.value)
        if others:
            self._ask_for_folder(usual.parent, keepsakes)
            return
        endings = sorted(first.endings(deep), key=lambda ending: ending != _ending(usual))
        filters = {f"{_FORMATS[ending]} (*{ending})": ending for ending in endings}
        name, chosen = QFileDialog.getSaveFileName(self._panel.native, "Save result", str(usual), ";;".join(filters))
        if name and _ending(Path(name)):
            self.save(Path(name), overwrite=True)  # the dialog has asked
        elif name:
            self.save(Path(name + filters.get(chosen, endings[0])))

    def _ask_for_folder(self, usual: Path, keepsakes: Sequence[Keepsake]) -> None:
        owner = self._panel.native
        if name := QFileDialog.getExistingDirectory(owner, f"Save {len(keepsakes)} results in", str(usual)):
            taken = [each.name for each in _paths_in(Path(name), keepsakes, self.sixteen_bits.value) if each.exists()]
            if not taken or confirmed(owner, f"Replace {', '.join(taken)}?"):
                self.save(Path(name), overwrite=bool(taken))

    def _ask_for_report(self) -> None:
        if name := self._asked("Save report", self._keepsakes()[0], ".html", "HTML (*.html)"):
            self.write_report(Path(name if Path(name).suffix else f"{name}.html"))

    def _ask_for_psf(self) -> None:
        if name := self._asked("Save PSF", self._keepsakes()[-1], "_psf.ome.tif", "OME-TIFF (*.ome.tif)"):
            named = bool(_ending(Path(name)))  # and then the dialog has asked before replacing
            self.save_psf(Path(name if named else f"{name}.ome.tif"), overwrite=named)

    def _asked(self, title: str, keepsake: Keepsake, ending: str, kinds: str) -> str:
        usual = keepsake.usual_path()
        usual = usual.with_name(usual.name.removesuffix(_ending(usual)) + ending)
        return QFileDialog.getSaveFileName(self._panel.native, title, str(usual), kinds)[0]


def _in_words(saved: Saved) -> str:
    scaled = f" Its values are the result's times {saved.scale:.4g}, which the file records." * (saved.scale != 1)
    return f"Saved {saved.path}.{scaled}"


def _paths_in(folder: Path, keepsakes: Sequence[Keepsake], deep: bool) -> list[Path]:
    """Results of one file are told apart by their layers' names, and those of one layer by a number."""
    usual, paths = [each.usual_path(deep).name for each in keepsakes], list[Path]()
    for number, (each, name) in enumerate(zip(keepsakes, usual, strict=True), start=1):
        path = folder / each.usual_path(deep, distinct=usual.count(name) > 1).name
        ending = _ending(path)
        paths.append(path.with_name(f"{path.name.removesuffix(ending)}_{number}{ending}") if path in paths else path)
    return paths


def _ending(path: Path) -> str:
    name = path.name.lower()
    known = (*_FORMATS, ".ome.tiff", ".tiff", ".tif", ".zarr", ".jpeg")
    return next((path.name[-len(ending) :] for ending in known if name.endswith(ending)), "")
