"""The button that restores a whole folder."""

from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from qtpy.QtWidgets import QFileDialog

from napari_tvdeblur._files.batch import images_at
from napari_tvdeblur._notes import about
from napari_tvdeblur._pipeline.recipes.reuse import as_recipe
from napari_tvdeblur._widgets.controls.forms import group
from napari_tvdeblur._widgets.jobs.batch import Outcome, restore_files
from napari_tvdeblur._widgets.wording import for_widgets

_SUBFOLDER = "restored"  # where the results go, within the chosen folder


class BatchControls:
    def __init__(self, panel: Any) -> None:
        self._panel = panel
        self.button = PushButton(
            text="Restore a folder…", tooltip=f"Restore every image in a folder into its subfolder '{_SUBFOLDER}'."
        )
        self.like_result = CheckBox(
            text="Treat every file exactly as the selected result was",
            tooltip="Reuse the result's own PSF, noise and weight, so that the images can be compared. "
            "Otherwise the settings above apply, and each image gets its own.",
        )
        self.widget = group([self.like_result, self.button], labels=False)
        self.button.changed.connect(panel.guarded(self._ask))

    def restore(self, folder: Path) -> None:
        panel, paths, output = self._panel, images_at(folder), folder / _SUBFOLDER
        recipe = as_recipe(panel.result.keepsakes()[-1].result) if self.like_result.value else panel.recipe()
        if recipe.method == "deblur_frames":
            raise ValueError("A folder is restored file by file, so exposures cannot be combined.")
        if not paths:
            raise ValueError(f"There is no image in {folder}.")

        def told(outcome: Outcome) -> list[str]:
            doubts = dict.fromkeys(doubt for _, doubt in outcome.doubts)
            return [
                f"{len(outcome.written)} restored into {output}, {len(outcome.failures)} failed.",
                *(f"{name} failed: {for_widgets(reason)}" for name, reason in outcome.failures),
                *(about(", ".join(name for name, own in outcome.doubts if own == each), each) for each in doubts),
            ]

        panel.start(partial(restore_files, recipe, paths, output, panel.machine.machine()), told)

    def _ask(self) -> None:
        usual = next((each.path.parent for each in self._panel.datasets() if each.path), Path.cwd())
        if name := QFileDialog.getExistingDirectory(self._panel.native, "Restore the images in", str(usual)):
            self.restore(Path(name))
