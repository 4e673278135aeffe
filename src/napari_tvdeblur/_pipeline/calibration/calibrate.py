"""From a request whose blur is known to a plan: each channel is sampled, measured and given its weight once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.drawings import is_drawn
from napari_tvdeblur._measure.repair.cleaning import samples_without_fills
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._notes import Message, Note, about, as_notes, info, without
from napari_tvdeblur._operators.blur import NO_BLUR, Blur, widest
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel
from napari_tvdeblur._pipeline.blurs.photo import is_photo
from napari_tvdeblur._pipeline.calibration.channel_task import ChannelTask, calibrate_channel
from napari_tvdeblur._pipeline.calibration.channels import (
    blurs_per_channel,
    colour_groups,
    fit_to_frame,
    longest_list,
    own_settings,
)
from napari_tvdeblur._pipeline.calibration.fallback import OUTCOMES, checked_channel, drawn_channel
from napari_tvdeblur._pipeline.plan import Plan
from napari_tvdeblur._pipeline.recipes.recipe import EarlierChannel, Recipe, Request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._settings import OPTIONS, Settings
from napari_tvdeblur._stacks.arrays import aligned_mask, as_array
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._stacks.restorer import FULLY_SPARED, colour_span
from napari_tvdeblur._stacks.survey import checked_samples, survey, with_alpha_found
from napari_tvdeblur._stacks.tiling import plan_tiles
from napari_tvdeblur._stages import fitted
from napari_tvdeblur._stages.fitting import Fitting, Moment
from napari_tvdeblur._tile.parameters import Parameters
from napari_tvdeblur._weights.crops import crop_shape
from napari_tvdeblur._weights.search import Mapper

_NO_DEPTH = "The PSF is 3-D, but the image (axes {axes}) has no Z axis. Use a 2-D PSF, or name the Z axis."
_ALPHA = info("alpha", "The last sample of each pixel looks like a mask, so it was taken as alpha and left as it is.")
_NO_ALPHA = "The last sample of each pixel looks like a measurement and not like alpha, so all {count} were restored."
_OF_ONE_CHANNEL = (*OUTCOMES, "temporal", "frames-alone", "glow")
_ABOUT_AN_UNUSED_PSF = (
    "coarse-grid",
    "aberration",
    "no-aberration",
    "aberration-unknown",
    "matched-index",
    "undersampled",
    "spared",
    "region",
    "defocus-map",
    "camera-roll",
    "unexplained-blur",
)
_UNUSED = "With this method and noise, these have no effect: {listed}."


def calibrate(
    request: Request,
    image: Dataset,
    model: BlurModel,
    progress: Progress | None,
    restored: int | None = None,
    moves: Moves | None = None,
) -> Plan:
    """`image` is the request's first one, with its final axes and voxel size, and with the `moves` that align it.

    `restored` is how many samples of each pixel are no alpha, if that is known.
    """
    recipe, method, asked = request.recipe, METHODS[model.method], model.completed(request.recipe.settings)
    settings = method.implied(method.own(asked))
    exposures = exposures_of([image, *request.images[1:]], request.mask, model.blurs)
    exposures = with_alpha_found(exposures, restored or _stated_colours(recipe, settings, model, exposures))
    exposures, layout = replace(exposures, moves=moves), exposures.layout
    blurs = [fit_to_frame(blur.without_spared(), layout, settings) for blur in model.blurs or [NO_BLUR]]
    alignments = [each for own in moves.by_channel for each in own] if moves else []
    tiling = plan_tiles(layout, blurs, settings.tile, settings.boundary == "periodic", alignments)
    notes = [*without(image.notes, *(note.code for note in model.notes)), *model.notes, *_unused_options(recipe)]
    notes += recipe.inherited
    if layout.may_have_alpha:
        notes.append(_ALPHA if layout.alpha else info("no-alpha", _NO_ALPHA, count=layout.colours))
    monitor, parameters = Monitor(progress), []
    with monitor.mapper() as mapper:
        seen, spans_depth = _without_spared(exposures, model.blurs), tiling.edge[0] == layout.frame[0]
        calibration = _Calibration(recipe, settings, image, seen, model, blurs, spans_depth, mapper, monitor.report)
        for channel in range(layout.size("C")):
            colours = list(calibration.of_channel(channel))
            parameters.append(tuple(each for each, _ in colours))
            notes += (note for _, said in colours for note in said)
    everyone = [each for colours in parameters for each in colours]
    if _may_fall_back(recipe):
        model = _as_used(model, everyone, layout)
    if all(blur.is_identity for blur in model.blurs) and any(note.code == "fell-back" for note in notes):
        notes = without(notes, *_ABOUT_AN_UNUSED_PSF)
    tiling = tiling.with_stages([stage for each in everyone for stage in each.stages], layout)
    estimates = (model.estimate,) if model.estimate else ()
    frames, told = (tuple(parameters),), as_notes(notes)
    return Plan(
        model.method,
        image,
        exposures,
        model.blurs,
        asked,
        tiling,
        frames,
        told,
        estimates,
        model.optics,
        model.modelled,
    )


@dataclass(frozen=True)
class _Calibration:
    """What the channels share. The `blurs` are those of the `model`, fitted to the frame."""

    recipe: Recipe
    settings: Settings
    image: Dataset
    exposures: Exposures
    model: BlurModel
    blurs: list[Blur]
    tiles_span_depth: bool
    mapper: Mapper
    progress: Progress

    def of_channel(self, channel: int) -> Iterator[tuple[Parameters, list[Note]]]:
        """For all of its colours together, or for each."""
        recipe, settings, layout, moves = self.recipe, self.settings, self.exposures.layout, self.exposures.moves
        self.progress(channel / layout.size("C"))
        blurs = blurs_per_channel(self.blurs, layout, len(self.exposures.frames))[channel]
        least = crop_shape(widest([blur.reach for blur in self.blurs]), layout.volume)
        searches, notes = settings.searches and not recipe.earlier, list[Note]()
        # A hot pixel is told by staying in its place from frame to frame.
        unmoved = replace(self.exposures, moves=moves and moves.along("Z"))
        samples = checked_samples(
            survey(unmoved, channel, least, searches or settings.repairs), channel, layout, searches
        )
        choose = checked_channel if _may_fall_back(recipe) else calibrate_channel
        if _may_fall_back(recipe) and blurs[0].is_identity and is_drawn(samples):
            choose = drawn_channel
        elif settings.repairs:
            samples, notes = samples_without_fills(samples, blurs[0].focal_plane)
        groups = colour_groups(samples, blurs, settings, len(recipe.earlier) / layout.size("C"))
        total = layout.size("C") * len(groups)
        for number, group in enumerate(groups, start=channel * len(groups)):
            task, said = self._task(
                channel, colour_span(layout, number % len(groups), len(groups)), *group, number, total
            )
            report = part_of(self.progress, number / total, (number + 1) / total)
            chosen, found = choose(task, self.mapper, report)
            assert task.fitting is not None
            last = replace(task.fitting, progress=part_of(report, 1, 1), stages=chosen.stages, known_parameters=chosen)
            stages, later = fitted(Moment.TRIAL, last)
            yield (
                replace(chosen, stages=stages),
                [*notes, *(_named(note, self.image, number, total) for note in (*said, *found, *later))],
            )

    def _task(
        self, channel: int, colours: slice, samples: Samples, blurs: tuple[Blur, ...], number: int, total: int
    ) -> tuple[ChannelTask, list[Note]]:
        """For the group of colours with that `number` among all channels' `total`."""
        method, earlier, moves = METHODS[self.model.method], _earlier(self.recipe, number, total), self.exposures.moves
        own = (
            method.implied(method.own(earlier.settings))
            if earlier
            else own_settings(self.settings, number, total, len(self.exposures.frames))
        )
        fitting = Fitting(
            self.image,
            self.exposures,
            own,
            _may_fall_back(self.recipe),
            channel,
            self.mapper,
            self.progress,
            stages=moves.by_channel[channel] if moves else (),
            earlier=earlier.stages if earlier else None,
            colours=colours,
            deblurs=not blurs[0].is_identity,
            is_photo=is_photo(self.image),
            tiles_span_depth=self.tiles_span_depth,
            known_samples=samples,
        )
        stages, notes = fitted(Moment.SAMPLES, fitting)
        for stage in stages:
            samples = replace(samples, windows=list(map(stage.as_seen, samples.windows)))
        steps = self.exposures.layout.steps(self.model.spacing(self.image))
        if earlier and earlier.steps and all((*steps, *earlier.steps)) and "Z" not in self.image.spacing:
            steps = earlier.steps  # they came from the PSF that was estimated for it
        from_microscope = bool(self.model.modelled or self.image.spacing)
        fitting = replace(fitting, stages=stages, known_samples=samples)
        return ChannelTask(samples, blurs, steps, own, self.model, earlier, from_microscope, fitting), notes


def exposures_of(images: Sequence[Dataset], mask: Any, blurs: Sequence[Blur]) -> Exposures:
    frames, axes = tuple(as_array(image.data) for image in images), images[0].axes
    shape = tuple(frames[0].shape)
    if any(tuple(frame.shape) != shape for frame in frames):
        raise ValueError(f"The exposures must have one shape, not {[tuple(frame.shape) for frame in frames]}.")
    if not all(blur.is_flat for blur in blurs) and "Z" not in axes:
        raise ValueError(Message("no-depth", _NO_DEPTH, axes=axes))
    flat = Layout(axes, shape, False)
    in_depth = any(blur.ndim == 3 for blur in blurs) or not blurs
    layout = replace(flat, volume=in_depth and flat.size("Z") > 1)
    return Exposures(frames, None if mask is None else aligned_mask(mask, layout), layout)


def _without_spared(exposures: Exposures, blurs: Sequence[Blur]) -> Exposures:
    """For the samples. Tiles take their spared parts from the blur that the plan ends up with."""
    if not (blurs and blurs[0].spares):
        return exposures
    seen = blurs[0].spared((0, 0, 0), exposures.layout.frame)[0] < FULLY_SPARED
    valid = aligned_mask(
        seen.T if exposures.layout.axes.index("X") < exposures.layout.axes.index("Y") else seen, exposures.layout
    )
    return replace(exposures, mask=valid if exposures.mask is None else valid & exposures.mask)


def _may_fall_back(recipe: Recipe) -> bool:
    """A call that is told what to do does it, and only warns."""
    psf, settings = METHODS[recipe.method].psf, recipe.settings
    free = psf == "found" or (psf == "none" and settings.noise == "auto")
    return free and settings.weight == "auto" and not recipe.earlier


def _named(note: Note, image: Dataset, number: int, total: int) -> Note:
    """What the check finds, and where the specimen lies, holds for one channel only."""
    if total == 1 or note.code not in _OF_ONE_CHANNEL:
        return note
    names = image.channel_names
    return about(names[number] if len(names) == total else f"Channel {number + 1}", note)


def _as_used(model: BlurModel, parameters: Sequence[Parameters], layout: Layout) -> BlurModel:
    """Without the blurs of the channels that fell back on denoising."""
    if not model.blurs or all(each.deblurs for each in parameters):
        return model
    blurs = model.blurs * len(parameters) if len(model.blurs) == 1 else model.blurs
    share = len(blurs) // len(parameters)
    used = tuple(blur if parameters[k // share].deblurs else NO_BLUR for k, blur in enumerate(blurs))
    # A later run that only denoises would take a z-stack for one volume, where a 2-D PSF does not.
    if all(blur.is_identity for blur in used) and (layout.volume or layout.size("Z") == 1):
        return replace(model, method="denoise", blurs=(), optics=())
    optics = model.optics * (len(blurs) // len(model.blurs))
    return replace(
        model, blurs=used, optics=tuple(None if used[k].is_identity else each for k, each in enumerate(optics))
    )


def _stated_colours(recipe: Recipe, settings: Settings, model: BlurModel, exposures: Exposures) -> int | None:
    """How many samples are restored, if an earlier result or a list of PSFs or of values by channel tells."""
    channels, frames = exposures.layout.size("C"), len(exposures.frames)
    if recipe.earlier:
        return len(recipe.earlier) // channels
    listed = max(len(model.blurs) if frames == 1 else 1, longest_list(settings, frames))
    return listed // channels if listed > channels else None


def _earlier(recipe: Recipe, number: int, total: int) -> EarlierChannel | None:
    if recipe.earlier and len(recipe.earlier) != total:
        raise ValueError(
            f"The result that serves as the recipe has {len(recipe.earlier)} channel(s), but this image has {total}."
        )
    return recipe.earlier[number] if recipe.earlier else None


def _unused_options(recipe: Recipe) -> list[Note]:
    settings, method = recipe.settings, METHODS[recipe.method]
    unused = OPTIONS.keys() - method.options
    if method.regularised:
        unused |= {"poisson": {"sigma"}, "gaussian": {"gain", "offset"}}.get(settings.noise, set())
    given = sorted(name for name in unused if getattr(settings, name) != OPTIONS[name].default)
    return [info("unused-options", _UNUSED, listed=", ".join(given), options=given)] if given else []
