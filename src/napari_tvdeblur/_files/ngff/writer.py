"""Writing a multiscale OME-Zarr.

The store grows in a folder ending in ``.partial``. The OME metadata comes last, and then the folder takes the
output's name.
"""

import json
from pathlib import Path

from napari_tvdeblur._files.ngff.levels import filled_levels
from napari_tvdeblur._files.ngff.metadata import group_attributes
from napari_tvdeblur._files.ngff.unfinished import resumed
from napari_tvdeblur._files.output import Output, Written, ome_axes
from napari_tvdeblur._files.placing import beside, replacing
from napari_tvdeblur._progress import part_of


def write_zarr(output: Output, path: Path) -> Written:
    if {"C", "S"} <= set(output.image.axes):
        raise ValueError("OME-Zarr cannot hold both channels and colour samples. Save as .ome.tif.")
    named = ome_axes(output.image.axes.replace("S", "C"))
    array, axes = output.arranged(named, "TCZYX")
    dtype = output.dtype or array.dtype
    with resumed(beside(path.parent.resolve() / path.name, ".partial"), array, dtype, output) as (work, progress):
        levels = filled_levels(work, array, dtype, axes, progress, output.client)
        attributes = group_attributes(output.image, axes, levels, output.stored_record() | {"named_axes": named})
        with replacing(work.folder / "zarr.json") as scratch:
            scratch.write_text(json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=2))
        clipped = work.clipped()
    work.become(path)
    part_of(output.progress, 0, 1)(1)
    return Written(clipped, output.scale)
