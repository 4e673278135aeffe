"""The device and the memory that a run may use. They describe this computer, so no recipe holds them."""

from typing import Any

from magicgui.widgets import LineEdit

from napari_tvdeblur import _devices
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.controls.options import LABELS
from napari_tvdeblur._widgets.jobs.background import Background


class MachineControls:
    """The `device` is out of sight unless `look_for_gpus` has found one."""

    def __init__(self, owner: Any) -> None:
        self._gpus: tuple[str, ...] | None = None
        self.search = Background(owner, lambda *_: None, lambda _: self._offer(()))
        self.device = dropdown(
            LABELS["device"],
            "Where the solver runs. A GPU helps most with stacks that are deblurred in 3-D.",
            self._devices,
        )
        self.device.visible = False
        self.memory = LineEdit(
            label=LABELS["memory"],
            tooltip="The most that a run may add to napari's memory, such as 8 GB. With less, it takes longer.",
        )
        self.memory.native.setPlaceholderText("half of this computer's")
        self.widgets = [self.device, self.memory]

    def look_for_gpus(self) -> None:
        """Once, and in the background, since it imports PyTorch."""
        if self._gpus is None and not self.search.busy:
            self.search.start(lambda _: _devices.found_gpus(), self._offer)

    def machine(self) -> Machine:
        return Machine.checked(self.device.value, self.memory.value.strip() or None)

    def _offer(self, gpus: tuple[str, ...]) -> None:
        self._gpus = gpus
        with self.device.changed.blocked():
            self.device.reset_choices()
        self.device.visible = bool(gpus)

    def _devices(self, _: Any) -> list[tuple[str, str]]:
        gpus = self._gpus or ()
        together = [(f"All {len(gpus)} GPUs", _devices.ANY_GPU)] if gpus[1:] else []
        return [("The processor", _devices.CPU), *together, *((f"GPU ({name})", name) for name in gpus)]
