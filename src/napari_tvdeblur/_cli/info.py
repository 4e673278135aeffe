"""``tvdeblur info``: what a file holds, as it is read."""

import json
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.batch import each_series
from napari_tvdeblur._files.images import load, series_in
from napari_tvdeblur._files.remembering import remembering
from napari_tvdeblur._files.series import Wanted
from napari_tvdeblur._pipeline.blurs.optics import in_words
from napari_tvdeblur._pipeline.run import outlook

_UNITS = {"micrometer": "µm", "second": "s"}
_MOST_DESCRIBED = 24  # series, unless all are asked for; a plate has thousands
_OF_A_PLATE = 3  # series that are printed if there are more than those


@remembering()
def info(arguments: Namespace) -> int:
    names = series_in(arguments.input)
    if arguments.series is None:
        summed_up = len(names) > _MOST_DESCRIBED and not arguments.json
        wanted: Sequence[Wanted] = names[: _OF_A_PLATE if summed_up else _MOST_DESCRIBED]
    else:
        wanted = [each for each, _ in each_series(arguments.input, arguments.series)]
    reports, lines = [], [f"{arguments.input}: {len(names)} series"]
    for series in wanted:
        try:
            image = load(arguments.input, series)
        except ValueError as error:
            if len(wanted) == 1:
                raise
            reports.append({"name": series, "error": str(error)})
            lines += ["", f"Series {series}: {error}"]
        else:
            reports.append(_report(image))
            lines += ["", *_lines(image)]
    if arguments.series is None and len(names) > len(wanted):
        span = f"Series {len(wanted)} to {len(names) - 1} run from {names[len(wanted)]} to {names[-1]}."
        lines += ["", f"{span} --series describes any of them, and --json lists their names."]
    report = {"input": str(arguments.input), "series": list(names), "images": reports}
    print(json.dumps(report, indent=2) if arguments.json else "\n".join(lines))
    return 0


def _report(image: Dataset) -> dict[str, Any]:
    told = ("axes", "spacing", "units", "channel_names", "optics", "deconvolved", "notes")
    return {
        "index": image.series_index,
        "name": image.series[image.series_index],
        "shape": list(image.data.shape),
        "dtype": str(image.data.dtype),
        **{name: getattr(image, name) for name in told},
    }


def _lines(image: Dataset) -> list[str]:
    steps = [
        f"{axis} {image.spacing[axis]:.4g} {_UNITS.get(image.units.get(axis, ''), '(no unit)')}"
        for axis in "ZYXT"
        if axis in image.spacing
    ]
    names = image.channel_names if len(image.channel_names) == len(image.optics) else ("",) * len(image.optics)
    return [
        f"Series {image.series_index}: {image.series[image.series_index]}",
        f"  Axes: {image.axes}, {' × '.join(map(str, image.data.shape))}, {image.data.dtype}",
        f"  Voxel size: {', '.join(steps) or 'not stated'}",
        *(
            (f"  Channel {k} ({name}): " if name else f"  Channel {k}: ")
            + (", ".join(map(in_words, optics, optics.values())) or "no optics stated")
            for k, (name, optics) in enumerate(zip(names, image.optics, strict=True), start=1)
        ),
        f"  Restore: {outlook(image)}",
        *(f"  Note: {note}" for note in image.notes),
    ]
