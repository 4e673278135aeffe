"""A first guess at a run's time, from the request alone. `python -m benchmarks.cost` sets it beside real runs.

The tiles are those that the run will have. The rates are for one core of a usual processor, and the run's own pace soon
replaces them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._operators.blur import NO_BLUR, Blur
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel, uniform_blurs
from napari_tvdeblur._pipeline.blurs.given_blur import stated_psfs
from napari_tvdeblur._pipeline.blurs.photo import is_photo
from napari_tvdeblur._pipeline.blurs.psfs import optics_by_channel, ready_psfs
from napari_tvdeblur._pipeline.calibration.calibrate import exposures_of
from napari_tvdeblur._pipeline.calibration.channels import fit_to_frame
from napari_tvdeblur._pipeline.geometry import placed_image
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import core_count, thread_count
from napari_tvdeblur._stacks.tiling import Tiling, plan_tiles

# Seconds for a million pixels of the tiles' padded grids. Those that apply add up.
_DENOISING = 0.22
_DEBLURRING = 0.7
_CHOSEN_PRIOR = 0.3  # for the heavier priors that photon or automatic noise brings
_TEXTURE = 0.6
_ALONG_TIME = 0.8
_HAZE = 1.7  # if it is solved for, with the further kernels of a blur that varies with depth
_ENLARGING = 0.05  # what is left on the fine grid if a coarser one is solved on

_START_SECONDS = 1.0  # for loading the compiled loops
_TILE_SCALING = 0.85  # the power of their number by which threads speed up the tiles
_PLANNING_SCALING = 0.4  # likewise, for what comes before
_COARSE_PLANNING = 0.5  # the power of a coarse grid's share by which it shortens that
_SHARING_GAIN = 1.3  # on a thread's speed, where spare cores help it


class _Step(NamedTuple):
    """Of planning. It looks at samples, so its `seconds` and `bytes` grow only up to an image of so many `pixels`."""

    seconds: float
    bytes: float
    pixels: float

    def share_for(self, pixels: float) -> float:
        return min(pixels / self.pixels, 1.0)


_FINDING_THE_BLUR = _Step(12.0, 4.7e8, 2.4e6)
_TRYING_PLANES = _Step(3.5, 1.2e8, 6e5)
_TRYING_CLIPS = _Step(3.0, 1.2e8, 5e5)
_TRYING_VOLUMES = _Step(10.0, 2.4e8, 7e5)
_TRYING_HAZE = _Step(25.0, 7.5e8, 7e6)


class Effort(NamedTuple):
    """Roughly how long a run takes, the share of that which passes before the first tile, and the memory until then."""

    seconds: float
    calibrating: float
    planning_bytes: float = 0.0


def effort(request: Request) -> Effort:
    """No pixel is read. A PSF is made from its optics, which can take a second, and is then kept for the run."""
    try:
        with request.machine.in_use():
            return _effort(request, placed_image(request))
    except ValueError:  # the run itself tells what is wrong
        return Effort(_START_SECONDS, 0.5)


def searches_for_blur(recipe: Recipe, image: Dataset) -> bool:
    wanted = recipe.method == "blind" or (recipe.method == "restore" and is_photo(image))
    return wanted and not stated_psfs(recipe, image)


def _effort(request: Request, image: Dataset) -> Effort:
    recipe, exposures = request.recipe, len(request.images)
    method, given = METHODS[recipe.method], stated_psfs(recipe, image)
    settings = method.implied(method.own(recipe.settings))
    blurs = _expected_blurs(request, image, settings) if given else ()
    hazy, share = any(blur.haze for blur in blurs), max((blur.needed_share for blur in blurs), default=1.0)
    layout = exposures_of([image], None, blurs).layout
    fitted = [fit_to_frame(blur, layout, settings) for blur in blurs or [NO_BLUR]]
    tiling = plan_tiles(layout, fitted, settings.tile, settings.boundary == "periodic")

    steps = _trials(settings, layout, hazy) * layout.size("C") if settings.searches and not recipe.earlier else []
    if searches_for_blur(recipe, image):
        steps += [_FINDING_THE_BLUR] * (layout.planes if recipe.blind.per_frame else 1)
    pixels = math.prod(layout.shape) / layout.size("C")
    planning = sum(step.seconds * step.share_for(pixels) for step in steps) / core_count() ** _PLANNING_SCALING
    planning = planning * share**_COARSE_PLANNING + _START_SECONDS

    kinds = tiling.kinds_of_tiles()
    padded = layout.planes * layout.colours * sum(count * tiling.pixels(tile) for tile, count in kinds)
    threads = min(thread_count(tiling.bytes_per_tile), layout.planes * sum(count for _, count in kinds))
    cores = min(_SHARING_GAIN * threads, core_count())
    rate = _rate(settings, layout, tiling) + _HAZE * hazy
    restoring = exposures * padded / 1e6 * (rate * share + _ENLARGING * (share < 1)) / cores**_TILE_SCALING
    most_bytes = max((step.bytes * step.share_for(pixels) for step in steps), default=0.0)
    return Effort(planning + restoring, planning / (planning + restoring), most_bytes)


def _expected_blurs(request: Request, image: Dataset, settings: Settings) -> tuple[Blur, ...]:
    """As if no aberration were found. Only whether they have haze matters here, and not its frequencies."""
    given = stated_psfs(request.recipe, image)
    blurs = uniform_blurs(ready_psfs(given, image, len(request.images))[0])
    widefield = any(row and row.kind == "widefield" for row in optics_by_channel(given, image))
    if (widefield and settings.aberration) or any(each.haze for each in given):
        blurs = tuple(blur if blur.is_flat else replace(blur, haze=(1.0, 1.0, 1.0)) for blur in blurs)
    is_coarse = request.recipe.method == "restore" or any(each.band for each in given)
    return BlurModel("deblur", blurs).on_needed_grid(settings).blurs if is_coarse else blurs


def _trials(settings: Settings, layout: Layout, hazy: bool) -> list[_Step]:
    steps = [_TRYING_VOLUMES if layout.volume else _TRYING_PLANES]
    return steps + [_TRYING_CLIPS] * _is_movie(settings, layout) + [_TRYING_HAZE] * hazy


def _rate(settings: Settings, layout: Layout, tiling: Tiling) -> float:
    return (
        (_DEBLURRING if any(tiling.margin) else _DENOISING)
        + _CHOSEN_PRIOR * (settings.noise != "gaussian")
        + _TEXTURE * (settings.texture and not tiling.margin[0])
        + _ALONG_TIME * _is_movie(settings, layout)
    )


def _is_movie(settings: Settings, layout: Layout) -> bool:
    return bool(settings.temporal) and layout.size("T") > 1
