"""Fitting the stages that line up an image, which every later step then reads it through."""

from dataclasses import replace
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Note
from napari_tvdeblur._pipeline.calibration.calibrate import exposures_of
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.moves import Alignment, Moves
from napari_tvdeblur._stages import fitted
from napari_tvdeblur._stages.fitting import Fitting, Moment
from napari_tvdeblur._threads import Once


def fitted_moves(request: Request, image: Dataset, progress: Progress | None) -> tuple[Moves, list[Note]]:
    recipe, exposures = request.recipe, exposures_of([image], request.mask, ())
    settings, channels = METHODS[recipe.method].own(recipe.settings), image.size("C")
    decides = recipe.method == "restore" or settings.align_planes == "auto"  # with no PSF, it has become denoise
    by_channel, notes, shared = [], list[Note](), Once[Any]()
    fitting = Fitting(
        image,
        exposures,
        settings,
        decides,
        0,
        map,
        Monitor(progress).report,
        beads=request.beads,
        shared=shared,
    )
    for channel in range(channels):
        # Whether an earlier result has as many channels is checked once their colours are known.
        earlier = recipe.earlier[channel * len(recipe.earlier) // channels].stages if recipe.earlier else None
        stages, said = fitted(Moment.IMAGE, replace(fitting, channel=channel, earlier=earlier))
        by_channel.append(tuple(each for each in stages if isinstance(each, Alignment)))
        notes += said
    return Moves(exposures.layout, tuple(by_channel)), notes
