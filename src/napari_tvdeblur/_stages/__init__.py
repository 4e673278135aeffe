"""The stages around the solver. To add one, write its module and add its line.

They work on a tile in this order, and those of one moment are fitted in it. The plan, the tiles, their halo and memory,
the record, a reused result and the report all read this list, or the stages that were fitted from it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_tvdeblur._notes import Note
from napari_tvdeblur._stages.align_channels import ChannelAlignment
from napari_tvdeblur._stages.align_frames import FrameAlignment
from napari_tvdeblur._stages.align_planes import PlaneAlignment
from napari_tvdeblur._stages.dark_rings import DarkRings
from napari_tvdeblur._stages.fitting import FittedStage, Fitting, Moment
from napari_tvdeblur._stages.glow import Glow
from napari_tvdeblur._stages.headroom import Headroom
from napari_tvdeblur._stages.neighbours import Neighbours
from napari_tvdeblur._stages.texture import Texture
from napari_tvdeblur._tile.stage import Stage

STAGES: tuple[type[FittedStage], ...] = (
    Headroom,
    PlaneAlignment,
    ChannelAlignment,
    FrameAlignment,
    Neighbours,
    Texture,
    DarkRings,
    Glow,
)


def fitted(moment: Moment, fitting: Fitting) -> tuple[tuple[Stage, ...], list[Note]]:
    """The stages so far, with those that are fitted at this `moment`."""
    stages, notes = list(fitting.stages), list[Note]()
    for kind in (each for each in STAGES if each.moment is moment):
        own = replace(fitting, stages=tuple(stages))
        if fitting.earlier is not None and kind.is_settled:
            earlier = next((each for each in fitting.earlier if isinstance(each, kind)), None)
            stage, said = earlier.reused(own) if earlier else (None, [])
        else:
            stage, said = kind.fit(own)
        stages, notes = stages + ([stage] if stage else []), notes + said
    return tuple(sorted(stages, key=lambda each: STAGES.index(type(each)))), notes


def from_record(measured: Mapping[str, Any]) -> tuple[FittedStage, ...]:
    """Those that an earlier result has settled for one channel."""
    return tuple(stage for kind in STAGES if (stage := kind.from_record(measured)))
