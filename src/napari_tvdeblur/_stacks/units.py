"""Lengths are kept in micrometres and times in seconds, whatever a file or layer uses."""

from typing import Any

from napari_tvdeblur._dataset import MICROMETER, SECOND

_MICROMETRES = {
    **dict.fromkeys(["µm", "μm", "um", "micron", "micrometer", "micrometre", "\\u00b5m"], 1.0),
    **dict.fromkeys(["pm", "picometer", "picometre"], 1e-6),
    **dict.fromkeys(["å", "angstrom", "ångström", "\\u00c5"], 1e-4),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    "inch": 25400.0,
    **dict.fromkeys(["dm", "decimeter", "decimetre"], 1e5),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
    **dict.fromkeys(["km", "kilometer", "kilometre"], 1e9),
}
_SECONDS = {
    **dict.fromkeys(["ps", "picosecond"], 1e-12),
    **dict.fromkeys(["ns", "nanosecond"], 1e-9),
    **dict.fromkeys(["µs", "μs", "us", "usec", "microsecond", "\\u00b5s"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
    **dict.fromkeys(["d", "day"], 86400.0),
}


def unit_size(unit: object, time: bool = False) -> float | None:
    """One `unit` in micrometres, or with `time` in seconds; None if it is no such unit."""
    table, name = _SECONDS if time else _MICROMETRES, str(unit).strip().lower()
    return table.get(name) or (table.get(name.removesuffix("s")) if len(name) > 3 else None)


def is_print_resolution(dpi: float) -> bool:
    """Scanners and printers have coarse pixels or a round number of them per inch. Microscopes have neither."""
    return 0 < dpi < 508 or (0 < dpi < 10_000 and abs(dpi / 100 - round(dpi / 100)) < 0.02)


class Calibration:
    """Collects each axis's step, origin and unit, as the fields of a dataset."""

    def __init__(self) -> None:
        self.spacing: dict[str, float] = {}
        self.translation: dict[str, float] = {}
        self.units: dict[str, str] = {}

    def add(self, axis: str, step: float | None, unit: str | None, origin: float = 0.0) -> None:
        if axis not in "TZYX":
            return
        factor = unit_size(unit, time=axis == "T")
        # A stack that was taken downward has a negative step.
        if step is not None and 0 < abs(step) < float("inf"):
            self.spacing[axis] = abs(float(step) if factor in (None, 1) else float(f"{step * factor:.15g}"))
            if factor:
                self.units[axis] = SECOND if axis == "T" else MICROMETER
        if origin:
            self.translation[axis] = float(origin) * (factor or 1)

    def fields(self) -> dict[str, Any]:
        """Steps with no unit are ratios. They mean nothing if all are 1, or beside steps that have a unit."""
        spacing = dict(self.spacing)
        for axes in ("T", "ZYX"):
            bare = [axis for axis in axes if axis in spacing and axis not in self.units]
            if all(spacing[axis] == 1 for axis in bare) or any(axis in self.units for axis in axes):
                spacing = {axis: step for axis, step in spacing.items() if axis not in bare}
        return {"spacing": spacing, "translation": self.translation, "units": self.units}
