"""A rough preview of a large z-stack, from a part that is so small that it takes seconds."""

import math
from dataclasses import replace

from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._stacks.axes import Region
from napari_tvdeblur._widgets.jobs.tasks import Task

_LARGE = 2**21  # voxels of one volume
_SIDE = 128  # the most pixels that are shown along an axis
_NEIGHBOURS = 4  # planes on either side of the one in view that are restored with it


def is_large(task: Task) -> bool:
    image = placed_image(task.request)
    return image.size("Z") > 1 and math.prod(map(image.size, "ZYX")) > _LARGE


def draft_of(task: Task, region: Region) -> tuple[Task, Region, Region]:
    """The task for a part around the middle of a layer's `region`; and what is shown, in that part and in the layer."""
    image, outer = placed_image(task.request), int(len(task.places) > 1)
    read, inside, shown = [], [], []
    for axis, n, span in zip(image.axes[outer:], image.data.shape[outer:], region, strict=True):
        start = span.start + max(span.stop - span.start - _SIDE, 0) // 2
        stop = min(start + _SIDE, span.stop)
        first, last = start, stop
        if axis == "C":  # the PSFs are by channel
            first, last = 0, n
        elif axis in "ZYX":
            first, last = max(start - _NEIGHBOURS, 0), min(stop + _NEIGHBOURS, n)
        read.append(slice(first, last))
        inside.append(slice(start - first, stop - first))
        shown.append(slice(start, stop))
    # What needs the whole stack is left to the exact preview.
    settings = replace(
        task.request.recipe.settings,
        aberration=None,
        temporal=False,
        align_channels=False,
        align_planes=False,
        align_frames=False,
    )
    images = tuple(each[(slice(None),) * outer + tuple(read)] for each in task.request.images)
    request = replace(task.request, recipe=replace(task.request.recipe, settings=settings), images=images, mask=None)
    return replace(task, request=request), tuple(inside), tuple(shown)
