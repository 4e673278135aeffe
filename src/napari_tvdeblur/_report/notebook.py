"""What a notebook shows of a result."""

import numpy as np

from napari_tvdeblur._report.excerpt import excerpts
from napari_tvdeblur._report.figures import View
from napari_tvdeblur._report.markup import grid, picture, tag
from napari_tvdeblur._report.wording import doubts_of, verdict
from napari_tvdeblur._restoration import Restoration

_SHAPE = (16, 512, 512)  # voxels (z, y, x) that are looked at, and that a lazy result has to compute
_WARNING = ' style="border-left: .3rem solid #c25e00; padding-left: .6rem"'


def as_html(result: Restoration) -> str:
    view = View.of(excerpts(result), _SHAPE if result.layout.volume else (1, *_SHAPE[1:]))
    panels = view.panels("", np.s_[view.focus()[0], :, :])
    warnings = "".join(tag("p", f"Warning: {note}", _WARNING) for note in doubts_of(result))
    notes = "".join(tag("li", note) for note in result.notes if note.level != "warning")
    folded = f"<details><summary>Notes</summary><ul>{notes}</ul></details>" if notes else ""
    pictures = grid(list(map(picture, panels)), len(panels))
    return f'<div style="max-width: 46rem">{pictures}<p>{tag("b", verdict(result))}</p>{warnings}{folded}</div>'
