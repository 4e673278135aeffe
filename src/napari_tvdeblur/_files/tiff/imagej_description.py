"""What plain ImageJ needs in order to open one of our OME-TIFFs as a hyperstack.

It heeds the last description of a page, and Bio-Formats the first, so one file can have both.
"""

import math
from collections.abc import Mapping

import numpy as np

from napari_tvdeblur._dataset import Dataset

PLANE_ORDER = "TZC"
_MOST_PLANES = 10_000  # in another order than ImageJ's, the XML must list each


def suits_imagej(sizes: Mapping[str, int], dtype: np.dtype) -> bool:
    stack = "".join(axis for axis, n in sizes.items() if axis in PLANE_ORDER and n > 1)
    in_order = stack == "".join(axis for axis in PLANE_ORDER if axis in stack)
    colours = sizes.get("S", 1) == 1 or (sizes["S"] == 3 and dtype == np.uint8 and "C" not in stack)
    return colours and (in_order or math.prod(sizes[axis] for axis in stack) <= _MOST_PLANES)


def imagej_description(image: Dataset, sizes: Mapping[str, int]) -> str:
    counts = {"channels": sizes.get("C", 1), "slices": sizes.get("Z", 1), "frames": sizes.get("T", 1)}
    entries: dict[str, object] = {"ImageJ": "1.11a", "images": math.prod(counts.values())}
    entries |= {name: n for name, n in counts.items() if n > 1} | {"hyperstack": "true"}
    if counts["channels"] > 1:
        entries["mode"] = "composite"
    if {"Y", "X"} <= image.units.keys():
        entries["unit"] = "micron"
    for name, axis in (("spacing", "Z"), ("finterval", "T")):
        if axis in image.units and axis in image.spacing:
            entries[name] = repr(image.spacing[axis])
    return "".join(f"{name}={value}\n" for name, value in entries.items())
