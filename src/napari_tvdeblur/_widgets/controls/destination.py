"""Where a result goes: into memory, to an OME-Zarr on disk, or into a layer that is computed on demand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import message_of
from napari_tvdeblur._pipeline.run import check_result_fits, computed
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.wording import for_widgets

MEMORY = "memory"
DISK = "disk"
LAZY = "lazy"


@dataclass(frozen=True)
class Destination:
    kind: str
    path: Path = Path()
    overwrite: bool = False

    def deliver(self, result: Restoration, progress: Progress) -> tuple[Restoration, Any]:
        """The result, computed if it goes to memory, and the data for its layer."""
        if self.kind == DISK:
            from napari_tvdeblur._files.images import load_levels, save

            levels = load_levels(save(result, self.path, overwrite=self.overwrite, progress=progress).path)
            # Saving it again then reads these pixels instead of restoring them anew.
            return replace(result, image=levels[0]), levels if len(levels) > 1 else levels[0]
        result = computed(result, progress) if self.kind == MEMORY else result
        return result, result.image


class DestinationControls:
    def __init__(self) -> None:
        self.kind = dropdown(
            "Output",
            "Memory suits most images. Disk takes any size and resumes after an interruption. "
            "On demand restores each plane when it is shown, and the viewer waits for it.",
            [("In memory", MEMORY), ("OME-Zarr on disk", DISK), ("On demand, plane by plane", LAZY)],
        )
        self.path = FileEdit(
            label="Write to",
            mode=FileDialogMode.OPTIONAL_FILE,
            filter="*.ome.zarr",
            tooltip="The OME-Zarr to write.",
            visible=False,
        )
        self.path.choose_btn.text = "…"
        self.overwrite = CheckBox(
            text="Replace an existing one", tooltip="Only once the new one is complete.", visible=False
        )
        self.widgets = [self.kind, self.path, self.overwrite]
        self.kind.changed.connect(self._offer)

    def destinations(self, images: Sequence[Dataset]) -> list[Destination]:
        """One per image, checked before any work is done."""
        if self.kind.value == MEMORY:
            try:
                check_result_fits([sum(math.prod(image.data.shape) for image in images)], images[0].data.dtype)
            except ValueError as error:
                self.kind.value = DISK
                raise ValueError(
                    f"{for_widgets(message_of(error))} Choose where under 'Write to', and press Run again."
                ) from None
        if self.kind.value != DISK:
            return [Destination(self.kind.value)] * len(images)
        from napari_tvdeblur._files.saving import check_output

        chosen = Path(self.path.line_edit.value).expanduser()
        if not (stem := chosen.name.removesuffix(".zarr").removesuffix(".ome")):
            raise ValueError("Choose where to write the OME-Zarr under 'Write to'.")
        ending = chosen.name[len(stem) :] if chosen.suffix == ".zarr" else ".ome.zarr"
        paths = [
            chosen.with_name(f"{stem}{f'_{k}' if len(images) > 1 else ''}{ending}") for k in range(1, len(images) + 1)
        ]
        for path in paths:
            check_output(path, self.overwrite.value, [each for image in images for each in (image.path, *image.files)])
        return [Destination(DISK, path, self.overwrite.value) for path in paths]

    def _offer(self) -> None:
        self.path.visible = self.overwrite.visible = self.kind.value == DISK
