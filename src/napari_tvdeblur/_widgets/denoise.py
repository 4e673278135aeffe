"""The ``TV denoise`` widget."""

from typing import Any

from napari_tvdeblur._restore import denoise
from napari_tvdeblur._widgets.restoring import RestoringPanel

_UP_FRONT = ("noise", "weight", "texture")


class DenoiseWidget(RestoringPanel):
    methods = ("denoise",)
    purpose = "denoised"
    redone = ("denoised", "deblurred")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, denoise)
        self.lay_out_form([self.fields[name] for name in _UP_FRONT], self.fields.all_but(*_UP_FRONT))
