"""Saying in words what each axis of a stack is."""

from typing import Any

from napari_tvdeblur._widgets.controls.forms import dropdown
from napari_tvdeblur._widgets.layers.reading import default_axes

_SEPARATE = "separate"  # Q, by the user's word
_STACK = [
    ("Not known", "Q"),
    ("Depth (a z-stack)", "Z"),
    ("Time", "T"),
    ("Channels", "C"),
    ("Separate images", _SEPARATE),
]
_COLOURS = [("Colours of a photo", "S"), ("Separate channels", "C")]
_TOOLTIP = (
    "What lies along this axis. Depth is restored in 3-D, and each channel gets its own noise and PSF. "
    "Time points help each other. Separate images are restored one by one, all alike. "
    "So are those that are not known, unless they plainly show depth."
)
_MAX_AXES = 5  # besides y and x, that get a dropdown


class AxesControls:
    """One list per axis other than the picture's own two. `value` has the letters."""

    def __init__(self) -> None:
        self._colours: Any = None  # the list for the axis that napari shows as colour
        self.widgets = [dropdown("Planes are", _TOOLTIP, self._choices) for _ in range(_MAX_AXES)]
        self._letters, self._dims = "", list[int]()
        for box in self.widgets:
            box.visible = False
            box.changed.connect(lambda _, box=box: self._keep_unique(box))

    @property
    def value(self) -> str:
        chosen = {
            dim: "Q" if box.value == _SEPARATE else box.value
            for dim, box in zip(self._dims, self.widgets, strict=False)
        }
        return "".join(chosen.get(dim, letter) for dim, letter in enumerate(self._letters))

    @value.setter
    def value(self, letters: str) -> None:
        """Letters that do not fit the layer are passed over."""
        letters = letters.upper()
        if len(letters) == len(self._letters):
            for dim, box in zip(self._dims, self.widgets, strict=False):
                if letters[dim] in box.choices:
                    box.value = letters[dim]

    @property
    def forbids_guessing(self) -> bool:
        """Whether the user has said that the planes are separate, which their letter alone does not tell."""
        return any(box.value == _SEPARATE for box in self.widgets[: len(self._dims)])

    def offer(self, layer: Any) -> None:
        self._letters = "" if layer is None else default_axes(layer)
        shape: Any = () if layer is None else layer.data.shape
        self._dims = [dim for dim, letter in enumerate(self._letters) if letter not in "YX" and shape[dim] > 1][
            -_MAX_AXES:
        ]
        for box in self.widgets[len(self._dims) :]:
            box.visible = False
        self._colours = None
        for dim, box in zip(self._dims, self.widgets, strict=False):
            colours = self._letters[dim] == "S" or dim == layer.ndim
            self._colours = box if colours else self._colours
            with box.changed.blocked():
                box.reset_choices()
                box.value = self._letters[dim] if self._letters[dim] in box.choices else "S"
            box.label, box.visible = f"{shape[dim]} {'colours' if colours else 'planes'} are", True

    def take_as_depth(self) -> None:
        """A microscope's stack that nobody has named is most likely a z-stack. The user sees the choice change."""
        if "Z" not in self.value and "QY" in self.value:
            self.value = self.value.replace("QY", "ZY")

    def _choices(self, box: Any) -> list[tuple[str, str]]:
        return _COLOURS if box is self._colours else _STACK

    def _keep_unique(self, chosen: Any) -> None:
        for box in self.widgets[: len(self._dims)]:
            if box is not chosen and box.value == chosen.value not in ("Q", _SEPARATE):
                box.value = "Q" if "Q" in box.choices else "S"
