"""The microscope's optics, with one row per channel. It shows where each value comes from, and what is missing."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QGridLayout, QLabel, QVBoxLayout, QWidget

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.catalogue import DYES, OBJECTIVES, objective_optics
from napari_tvdeblur._pipeline.blurs.given_psf import AUTO, NONE, GivenPsf
from napari_tvdeblur._pipeline.blurs.optics import KINDS, MODELS, ChannelOptics, Value, channel_optics, voxel_size
from napari_tvdeblur._stacks.arrays import as_dataset
from napari_tvdeblur._widgets.controls.forms import holder
from napari_tvdeblur._widgets.controls.optics_cells import FIELDS, LEGEND, Cell, NameBox, heading, mark

_SHARED = ("na", "immersion_index", "X", "Z", "sample_index", "depth")
_OWN = ("wavelength", "excitation", "pinhole", "pinhole_spacing", "thickness", "width")
_NAME_WIDTH = 76  # pixels; a longer channel name is elided
_KIND_WIDTH = 112  # pixels; the least for the column of the microscope's kind
_MAX_ROWS = 8  # the further channels of a sweep follow the file and the shared values


class OpticsTable:
    changed = Signal()

    def __init__(self) -> None:
        self._images: Sequence[Dataset] = ()
        self._names: list[str] = []
        self._shared: dict[str, float] = {}
        self._own: list[dict[str, Any]] = []
        self._by_name: dict[str, dict[str, Any]] = {}
        self._paths: set[Any] = set()
        self.cells: dict[tuple[int | None, str], Cell] = {}
        self.kinds: list[QComboBox] = []
        self.dyes: list[NameBox] = []
        self.objective = NameBox(
            "Choose an objective…", OBJECTIVES, "Sets the NA and the immersion.", self._use_objective
        )
        self._layout = QVBoxLayout(native := QWidget())
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.addWidget(self.objective)
        self._layout.addLayout(shared := QGridLayout())
        self._layout.addLayout(own := QGridLayout())
        self._layout.addWidget(QLabel(LEGEND))
        self._grid, self._headings = own, {key: heading(key) for key in _OWN}
        for number, key in enumerate(_SHARED):
            line, column = divmod(number, 3)
            shared.addWidget(heading(key), 2 * line, column)
            shared.addWidget(self._cell(None, key), 2 * line + 1, column)
        for column, label in enumerate(self._headings.values(), start=2):
            own.addWidget(label, 0, column)
        own.setColumnMinimumWidth(1, _KIND_WIDTH)
        own.setColumnStretch(1, 1)
        for grid in (shared, own):
            grid.setSpacing(3)
        self.widget = holder(native)

    def offer(self, images: Sequence[Dataset]) -> None:
        """What was typed stays for an image that has no value of its own, since one microscope takes many."""
        names = [row.name for image in images for row in channel_optics(image)]
        if not self._names and self._own:  # a recipe came before the image
            self._by_name = dict(zip(names, [dict(each) for each in self._own * len(names)], strict=False))
        if images and self._paths and not self._paths & {each.path for each in images}:
            stated = {key for image in images for each in (*image.optics, voxel_size(image)) for key in each}
            for typed in (self._shared, *self._by_name.values()):
                for key in stated & typed.keys():
                    del typed[key]
        # Two layers may each have a "channel 1".
        own = [self._by_name.setdefault(name + "'" * names[:k].count(name), {}) for k, name in enumerate(names)]
        if images:
            self._own, self._paths = own, {each.path for each in images}
        elif self._names:
            self._own = []
        self._images, rebuild, self._names = images, names != self._names, names
        if rebuild:
            self._build_rows()
        self._fill()

    def spacing(self) -> dict[str, float]:
        """The voxel size that was typed."""
        return {axis: self._shared[key] for axis, key in zip("ZYX", "ZXX", strict=True) if key in self._shared}

    def rows(self) -> list[ChannelOptics]:
        typed = iter(self._own)
        optics = {key: value for key, value in self._shared.items() if key not in "XZ"}
        return [
            row
            for image in self._images
            for row in channel_optics(
                as_dataset(image, None, self.spacing()), [optics | next(typed) for _ in range(image.size("C"))]
            )
        ]

    def needed(self, depth: bool) -> list[str]:
        """The labels of the values that are missing. With `depth`, a stack needs its z step."""
        rows = [row for row in self.rows() if row.kind in MODELS]
        keys = [key if key in FIELDS else "X" for row in rows for key in row.missing]
        if rows and depth and self._voxel("Z") is None:
            keys.append("Z")
        return [field.label for key, field in FIELDS.items() if key in keys]

    def check(self, depth: bool) -> None:
        if wrong := [FIELDS[key].label for (_, key), cell in self.cells.items() if cell.is_wrong]:
            raise ValueError(f"{wrong[0]} must be a positive number.")
        if needed := self.needed(depth):
            raise ValueError(f"Type the values that are marked as needed: {', '.join(needed)}.")

    def psfs(self) -> tuple[GivenPsf, ...]:
        """One per channel, or one for all. They hold only what was typed, so a recipe suits other files too."""
        texts = []
        for row in self.rows():
            typed = {key: each.value for key, each in row.values.items() if each.origin == "typed"}
            name, parts = typed.pop("kind", AUTO), [f"{key}={value:.10g}" for key, value in typed.items()]
            parts += [f"dye={row.dye.value}"] if row.dye and row.dye.origin == "typed" else []
            texts.append(f"{name}:{','.join(parts)}" if parts else name)
        return tuple(map(GivenPsf, texts[:1] if len(set(texts)) == 1 and texts[0] != NONE else texts))

    def show(self, typed: Sequence[Mapping[str, Any]], spacing: Mapping[str, float]) -> bool:
        """Take over a recipe's values, if the table can hold them. `typed` is one for all channels or one for each."""
        shared = [{key: each[key] for key in _SHARED if key in each} for each in typed if each.get("kind") != NONE]
        if any(each != shared[0] for each in shared) or (self._names and len(typed) not in (1, len(self._names))):
            return False
        self._shared = (shared[0] if shared else {}) | {key: spacing[key] for key in "XZ" if key in spacing}
        own = [{key: value for key, value in each.items() if key not in _SHARED} for each in typed]
        if len(own) == 1 and self._names:
            # As in the core, one kind for all channels spares those with transmitted light.
            rows = [row for image in self._images for row in channel_optics(image, own)]
            own = [dict(own[0]) if row.kind != "transmitted" else {} for row in rows]
        for typed_before, new in zip(self._own, own, strict=False):
            typed_before.clear()
            typed_before.update(new)
        self._own = self._own if self._names else own
        self._fill()
        return True

    def _take(self, values: dict[str, Any], typed: Mapping[str, Any]) -> None:
        values.update(typed)
        self._fill()
        self.changed.emit()

    def _use_objective(self, name: str | None) -> None:
        for key in ("na", "immersion_index"):
            self._shared.pop(key, None)
        self._take(self._shared, objective_optics(name) if name else {})

    def _dye_box(self, channel: int) -> NameBox:
        def chosen(name: str | None) -> None:
            for key in ("dye", "wavelength", "excitation"):
                self._own[channel].pop(key, None)
            self._take(self._own[channel], {"dye": name} if name else {})

        self.dyes.append(NameBox("Choose a dye…", DYES, "Sets the usual wavelengths of that dye.", chosen))
        return self.dyes[-1]

    def _cell(self, channel: int | None, key: str) -> Cell:
        def typed(value: float | None) -> None:
            values = self._shared if channel is None else self._own[channel]
            values.pop(key, None)
            self._take(values, {} if value is None else {key: value})

        cell = self.cells[channel, key] = Cell(key, typed)
        return cell

    def _build_rows(self) -> None:
        for index in reversed(range(self._grid.count())):
            widget: Any = getattr(self._grid.itemAt(index), "widget")()  # noqa: B009
            if widget not in self._headings.values():
                self._grid.removeWidget(widget)
                widget.hide()
                widget.deleteLater()
        self.cells, self.kinds = {at: cell for at, cell in self.cells.items() if at[0] is None}, []
        self.dyes = []
        for channel, name in enumerate(self._names[:_MAX_ROWS]):
            label = QLabel()
            label.setTextFormat(Qt.TextFormat.PlainText)
            label.setText(label.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, _NAME_WIDTH))
            for column, widget in enumerate(
                [label, self._kind_box(channel), *(self._cell(channel, key) for key in _OWN)]
            ):
                self._grid.addWidget(widget, 2 * channel + 1, column)
            self._grid.addWidget(self._dye_box(channel), 2 * channel + 2, 1, 1, 2)

    def _kind_box(self, channel: int) -> QComboBox:
        def picked() -> None:
            self._take(self._own[channel], {"kind": box.currentData()})

        box = QComboBox()
        for kind, words in [
            *((kind, KINDS[kind][0].upper() + KINDS[kind][1:]) for kind in MODELS),
            (NONE, "Denoise only"),
        ]:
            box.addItem(words, kind)
        box.activated.connect(picked)
        box.currentIndexChanged.connect(picked)
        self.kinds.append(box)
        return box

    def _voxel(self, axis: str) -> Value | None:
        if axis in self._shared:
            return Value(self._shared[axis], "typed")
        steps = [voxel_size(as_dataset(image, None, self.spacing())).get(axis) for image in self._images]
        return _agreed([None if step is None else Value(step, "read") for step in steps])

    def _fill(self) -> None:
        rows = self.rows()
        modelled = [row for row in rows if row.kind in MODELS]
        for (channel, key), cell in self.cells.items():
            concerned = modelled if channel is None else [rows[channel]]
            if key in "XZ":
                needed = bool(modelled) and (key == "X" or any(image.size("Z") > 1 for image in self._images))
                cell.present(self._voxel(key), needed)
            else:
                cell.present(
                    _agreed([row.values.get(key) for row in concerned]), any(key in row.missing for row in concerned)
                )
                cell.setVisible(channel is None or _takes(rows[channel], key))
        for key, label in self._headings.items():
            label.setVisible(any(_takes(row, key) for row in rows[:_MAX_ROWS]))
        for box, row in zip(self.kinds, rows, strict=False):
            box.blockSignals(True)
            box.setCurrentIndex(box.findData(row.kind if row.kind in MODELS else NONE))
            box.blockSignals(False)
            mark(box, row.values["kind"].origin, "The kind of microscope.")
        for dye, row in zip(self.dyes, rows, strict=False):
            dye.present(row.dye)
            dye.setVisible(row.kind in MODELS and row.kind != "two_photon")
        name = self.objective.currentText()
        is_current = self.objective.currentIndex() and objective_optics(name).items() <= self._shared.items()
        self.objective.present(Value(name, "typed") if is_current else None)


def _takes(row: ChannelOptics, key: str) -> bool:
    return row.kind in MODELS and key in inspect.signature(MODELS[row.kind]).parameters


def _agreed(values: Sequence[Value | None]) -> Value | None:
    """One value for all channels. It holds None if they differ."""
    known = [each for each in values if each is not None]
    if not known or len(known) < len(values):
        return None
    return known[0] if len({each.value for each in known}) == 1 else replace(known[0], value=None)
