"""From the PSFs of the stated optics to those that the microscope really had."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap
from typing import NamedTuple

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._aberration.sample import StackSample
from napari_tvdeblur._aberration.search import AberrationFit, AberrationSearch, Limits
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._measure.repair.pixels import filled
from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._notes import Note, without
from napari_tvdeblur._operators.blur import HAZE_WIDTH, Blur
from napari_tvdeblur._pipeline.blurs import aberration_notes as told
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel
from napari_tvdeblur._pipeline.blurs.optics import ChannelOptics, voxel_size
from napari_tvdeblur._pipeline.blurs.psf_trial import predicts_better
from napari_tvdeblur._pipeline.calibration.calibrate import exposures_of
from napari_tvdeblur._pipeline.calibration.channels import fit_to_frame
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._progress import Progress, announce
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._stacks.survey import richest_volumes
from napari_tvdeblur._weights.search import Mapper
from napari_tvdeblur.psf._pupil import Aberration, Microscope, per_depth

_WINDOW = (96, 96, 96)  # voxels of a sample
_SMALLEST_WINDOW = (8, 24, 24)  # likewise
_TRIAL_WINDOW = (40, 64, 64)  # voxels
_MOST_CHANNELS = 3  # that are searched; the others share their fit
_MILD_RIM = 0.7  # NA over the sample's index
_STEEP_RIM = 0.98  # likewise; at 1 the light is totally reflected
_SAMPLE_INDICES = (1.33, 1.56)  # from water to a clearing agent
_LEAST_CHANGE = 0.08  # wavelengths through the stack; less is not worth a second kernel
_PAST_THE_END = 0.75  # of the stack
_HAZE_DEPTH = 20.0  # the longest axial period of unknown haze, in micrometres
_EVALUATIONS = 45  # of one sample in a usual fit, for the progress


class _Outcome(NamedTuple):
    """Channels without `optics` keep the PSF that was made for them; the `mirrored` ones turn it upside down."""

    optics: dict[int, AberratedOptics]
    notes: list[Note]
    mirrored: tuple[int, ...] = ()


def with_aberration(
    model: BlurModel,
    rows: Sequence[ChannelOptics | None],
    request: Request,
    image: Dataset,
    moves: Moves,
    progress: Progress | None,
) -> BlurModel:
    """`rows` have the optics of each channel whose PSF in the `model` was made from them."""
    blurs = model.blurs * len(rows) if len(model.blurs) == 1 else model.blurs
    deep = {k: row for k, row in enumerate(rows) if row and row.has_pupil and not blurs[k].is_flat}
    if not deep:
        return model
    monitor = Monitor(progress)
    with monitor.mapper() as mapper:
        stack = _Stack(request, image, moves, deep, blurs, mapper, monitor.report)
        optics, notes, mirrored = stack.followed() if any(map(_states_depth, deep.values())) else stack.fitted()
    # Channels that are alike share their kernels.
    made = {each: each.blur(stack.frame) for each in set(optics.values())}
    mirrors = {blurs[k]: blurs[k].mapped(lambda kernel: kernel[:, ::-1]) for k in mirrored}

    def final(k: int, stated: Blur) -> Blur:
        blur = made[optics[k]] if k in optics else mirrors[stated] if k in mirrored else stated
        return replace(blur, haze=stack.haze(k)) if k in deep and request.recipe.settings.aberration else blur

    blurs = tuple(starmap(final, enumerate(blurs)))
    aberrated = tuple(map(optics.get, range(len(blurs)))) if optics else ()
    shared = slice(1 if all(blur.kernels is blurs[0].kernels for blur in blurs) else None)
    earlier = without(model.notes, "matched-index") if notes else model.notes
    model = replace(model, blurs=blurs[shared], optics=aberrated[shared], notes=(*earlier, *notes))
    return replace(model, confirmed_optics=told.NONE_FOUND in notes)


def _states_depth(row: ChannelOptics) -> bool:
    return {"sample_index", "depth"} <= row.values.keys()


class _Stack:
    """The channels that are deblurred in 3-D with optics, which share one sample and so one aberration."""

    def __init__(
        self,
        request: Request,
        image: Dataset,
        moves: Moves,
        rows: dict[int, ChannelOptics],
        blurs: Sequence[Blur],
        mapper: Mapper,
        progress: Progress,
    ) -> None:
        self._settings, self._rows, self._blurs = request.recipe.settings, rows, blurs
        self._mapper, self._progress, self._done = mapper, progress, 0
        self._exposures = replace(exposures_of([image], request.mask, blurs), moves=moves.along("Z"))
        self.frame, self._voxel = self._exposures.layout.frame, tuple(voxel_size(image)[axis] for axis in "ZYX")
        self._microscopes = {k: Microscope.of(row.arguments) for k, row in rows.items()}
        self._objective = next(iter(self._microscopes.values())).objective
        in_file = next((each["direction"] for each in image.optics if "direction" in each), None)
        self._direction = in_file if self._settings.direction == "auto" else self._settings.direction

    def fitted(self) -> _Outcome:
        """For no channel, unless the data shows an aberration."""
        if not self._settings.aberration:
            return _Outcome({}, [])
        if not self._search.can_tell:
            return _Outcome({}, [told.CANNOT_TELL])
        fit = self._search.best(self._limits())
        if fit == AberrationFit(Aberration(rim=fit.aberration.rim)):
            return _Outcome({}, [told.NONE_FOUND])
        optics = {k: self._optics(k, fit) for k in self._rows}
        if not (is_real := self._search.gathers_light(fit) or self._predicts_better(optics)):
            return _Outcome({}, [told.CANNOT_TELL if is_real is None else told.NONE_FOUND])
        note = told.found(fit, self._objective, self.frame[0], self._direction)
        return _Outcome(optics, [note])

    def _predicts_better(self, optics: dict[int, AberratedOptics]) -> bool | None:
        """In the spectrum, objects that are longer than wide pass for an aberration. Held-out rows tell them apart."""
        channel, layout = self._search_channels[0], self._exposures.layout
        volumes = richest_volumes(self._exposures, channel, _TRIAL_WINDOW)
        first, window = max(volumes, key=lambda each: float(np.nanstd(each[1])))
        fitted, stated = (
            replace(fit_to_frame(each, layout, self._settings), haze=self.haze(channel))
            for each in (optics[channel].blur(self.frame), self._blurs[channel])
        )
        samples = Samples([window[None, None]], [(first, 0, 0)], whole=False)
        steps = layout.steps(dict(zip("ZYX", self._voxel, strict=True)))
        return predicts_better(fitted, stated, samples, steps, self._mapper, lambda _: self._progress(1))

    def followed(self) -> _Outcome:
        """By the physics of the sample's index and depth, which are believed."""
        rows = {k: row for k, row in self._rows.items() if _states_depth(row)}
        inward, outward = ({k: self._by_physics(k, way) for k in rows} for way in ("inward", "outward"))
        if not any(fit.aberration.spherical or fit.slope for fit in inward.values()):
            return _Outcome({}, [])
        direction, origin = self._direction, "stated" if self._settings.direction == "auto" else "given"
        fit = next(iter(outward.values()))
        # Outward, the aberration shrinks to nothing at the coverslip. Most stacks go a little past that.
        too_shallow = fit.at(_PAST_THE_END * self.frame[0]).spherical * fit.slope > 0
        if direction is None:
            direction, origin = (
                ("inward", "implied") if too_shallow else self._likelier(next(iter(inward.values())), fit)
            )
        notes = [told.direction(direction, origin)]
        if direction == "outward" and too_shallow:
            notes.append(told.THROUGH_THE_COVERSLIP)
        if not self._settings.varying:
            return _Outcome({}, notes, tuple(rows) if direction == "outward" else ())
        fits = outward if direction == "outward" else inward
        return _Outcome({k: self._optics(k, each) for k, each in fits.items()}, notes)

    def haze(self, channel: int) -> tuple[float, ...] | None:
        """As a `Blur` takes it. A pinhole or a light sheet keeps out the light from far away."""
        if self._rows[channel].kind != "widefield":
            return None
        objective = self._microscopes[channel].objective
        lateral = 2 * np.pi / (HAZE_WIDTH * objective.lateral_scale)
        return (2 * np.pi / _HAZE_DEPTH * self._voxel[0], *(lateral * size for size in self._voxel[1:]))

    def _likelier(self, inward: AberrationFit, outward: AberrationFit) -> tuple[str, str]:
        likelier = self._settings.aberration and self._search.can_tell and self._search.likelier(inward, outward)
        return "outward" if likelier is outward else "inward", "fitted" if likelier else "assumed"

    def _by_physics(self, channel: int, direction: str) -> AberrationFit:
        """Seen from the other end, the PSF is mirrored and the depth shrinks, so the slope is the same."""
        objective = self._microscopes[channel].objective
        amount, travel = per_depth(objective, objective.sample_index)
        first = amount * self._rows[channel].arguments["depth"] * (1 if direction == "inward" else -1)
        slope = amount * self._voxel[0] / travel if self._settings.varying else 0.0
        return AberrationFit(Aberration(first, objective.aperture / objective.sample_index), slope)

    def _limits(self) -> Limits:
        """Water gives an objective of high aperture the steepest rim, and the mild one comes with small slopes."""
        objective, (water, densest) = self._objective, _SAMPLE_INDICES
        in_water = min(objective.aperture / water, _STEEP_RIM)
        slopes = {in_water: self._slopes(water, densest)}
        if in_water > _MILD_RIM + 0.1:
            slopes[_MILD_RIM] = self._slopes((water + densest) / 2, densest)
        elif objective.aperture > in_water + 0.1:
            slopes[min(objective.aperture, _STEEP_RIM)] = self._slopes(water, densest)  # as a gap of air gives
        return Limits(objective.wavelength, slopes, expected=self._settings.varying is True)

    def _slopes(self, *indices: float) -> tuple[float, ...]:
        """Per plane, from none to those of samples with these `indices`, if they are large enough to matter."""
        if not self._settings.varying:
            return ()
        amounts = (per_depth(self._objective, index) for index in indices)
        rates = [0.0, *(amount * self._voxel[0] / min(travel, 1) for amount, travel in amounts)]
        least = _LEAST_CHANGE * self._objective.wavelength / self.frame[0]
        return tuple(each for each in np.linspace(min(rates), max(rates), 13).tolist() if abs(each) > least)

    def _optics(self, channel: int, fit: AberrationFit) -> AberratedOptics:
        return AberratedOptics(self._microscopes[channel], fit, self._voxel, self._blurs[channel].shape)

    @property
    def _search_channels(self) -> list[int]:
        return list(self._rows)[:: -(-len(self._rows) // _MOST_CHANNELS)]

    @cached_property
    def _search(self) -> AberrationSearch:
        announce("Fitting the PSF")
        samples = [sample for k in self._search_channels for sample in self._samples(k, self._microscopes[k])]

        def pulse() -> None:
            self._done += 1
            self._progress(min(self._done / (_EVALUATIONS * len(samples)), 1))

        return AberrationSearch(samples, self._mapper, pulse)

    def _samples(self, channel: int, microscope: Microscope) -> list[StackSample]:
        """Pixels that are finer than the optics need are binned, so that a sample covers more of the specimen."""
        binning = max(int(microscope.objective.lateral_scale / 3 / max(self._voxel[1:])), 1)
        voxel = (self._voxel[0], binning * self._voxel[1], binning * self._voxel[2])
        samples = []
        for first, window in richest_volumes(
            self._exposures, channel, np.multiply(_WINDOW, (1, binning, binning)).tolist()
        ):
            depth, rows, columns = np.floor_divide(window.shape, (1, binning, binning))
            if np.greater_equal((depth, rows, columns), _SMALLEST_WINDOW).all():
                whole = filled(window[None], 0.0)[0, :, : rows * binning, : columns * binning]
                binned = whole.reshape(depth, rows, binning, columns, binning).mean(axis=(2, 4), dtype=float)
                samples.append(StackSample(binned, first, voxel, microscope))
        return samples
