"""From a solver's result to one with texture.

Denoising shrinks the data twice: once judged by itself, and once by that first estimate. Deblurring takes turns at
pulling x toward the data and shrinking it, with a threshold that falls from round to round, in the manner of
Danielyan, Katkovnik and Egiazarian, "BM3D frames and variational image deblurring". Each threshold follows the noise
that the pull has just let in at that frequency, after Mäkinen, Azzari and Foi, "Collaborative filtering of correlated
noise".
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._solvers.problem import Problem, Solution
from napari_tvdeblur._solvers.status import MEASURED, SATURATED
from napari_tvdeblur._texture.groups import Groups, Patches
from napari_tvdeblur._texture.patch_noise import PatchNoise, Spectrum
from napari_tvdeblur._texture.scales import before_smoothing, doubled, halved, halved_spectrum
from napari_tvdeblur._threads import side_by_side

_THRESHOLD = 2.3  # standard deviations; the hard threshold when denoising
_DEBLUR_THRESHOLD = 2.5  # likewise when deblurring
_COLOUR_THRESHOLDS = (0.85, 1.3)  # squared; nearly all of a photo's texture lies in its brightness
_WIENER_NOISE = 0.8  # on the noise's variance; the guide has lost some faint texture, which this makes up for
# Overlapping patches share coloured noise, so a group holds more of it, and matching easily follows its pattern.
_MATCHED_DATA_FACTOR = 0.2  # on `_MATCHED_DATA`, under such noise and in volumes
_COLOURED_NOISE_FACTOR = 1.6  # on the variance of such noise
_VOLUME_NOISE_FACTOR = 0.88  # on the variance; a voxel lies in many blocks, which averages out what slips through
_COARSER_SCALES = 3  # halved copies, for noise that is wider than a patch
_COARSE_SHARE = 0.7  # of the variance; in colour, each scale leaves a little noise to the finer ones
_OVER_RELAXATION = 1.9  # the length of the second step toward the data
_WIDE_MARGIN = 0.06  # of the grid; with more of it unmeasured, that second step is taken
_ROUNDS = 8  # of pulling toward the data and thresholding, before the Wiener step
_MATCH_EVERY = 4  # rounds between two searches for similar patches
_FIRST_ERROR = 0.4  # of the contrast: how far x is taken to be from the truth in the first round
_LAST_ERROR = 0.05  # likewise in the last
_STIFFNESS = 0.15  # the weight that holds a pull near x, in noise variances over that squared error
_LAST_STIFFNESS = 0.04  # likewise before the Wiener step
_WHITE_SHARE = 0.23  # of that error, which is shrunk away at every frequency
_WRAP = 6  # pixels by which a periodic frame is continued
_LIGHT_WIDTH = 33  # pixels over which the light is kept

_LARGE = Patches(size=(1, 8, 8), step=(1, 4, 4), reach=(0, 14, 14), members=16)
_SMALL = Patches(size=(1, 4, 4), step=(1, 3, 3), reach=(0, 11, 11), members=16)
_QUICK = Patches(size=(1, 4, 4), step=(1, 2, 2), reach=(0, 8, 8), members=8)
_FINAL = replace(_LARGE, reach=(0, 11, 11))
_MATCHED_DATA = (0.8, 0.3)  # the solver has flattened what tells patches apart, so this share of the data is added


def with_texture(problem: Problem, solution: Solution, noise: PatchNoise, progress: Progress) -> np.ndarray:
    observation = problem.observations[0]
    if min(observation.data.shape[2:]) < max(_LARGE.size):
        return solution.image
    sharp = len(problem.observations) == 1 and observation.blur.is_identity
    return (_denoised if sharp else _deblurred)(problem, solution, noise, progress)


def _denoised(problem: Problem, solution: Solution, noise: PatchNoise, progress: Progress) -> np.ndarray:
    observation, start = problem.observations[0], solution.image
    data = start + _misfit(observation.data, observation.status, start)
    relative = noise.relative(start) if noise.relative else None
    noisy, x = opponent(data), opponent(start)
    if noise.coarse:
        noise = replace(noise, spectra=(before_smoothing(noise.spectra[0]), noise.spectra[1]))
        noisy = _without_coarse_noise(noisy, x, relative, problem.steps, noise, partial(progress, 0), _COARSER_SCALES)
    image = opponent(_shrunk_twice(noisy, x, relative, problem.steps, noise, progress), back=True)
    return image + _smoothed(data - image, 3 * _LIGHT_WIDTH if noise.coarse else _LIGHT_WIDTH)


def _without_coarse_noise(
    noisy: np.ndarray,
    x: np.ndarray,
    relative: np.ndarray | None,
    steps: Steps,
    noise: PatchNoise,
    pulse: Callable[[], None],
    scales: int,
) -> np.ndarray:
    """`noisy` with the noise that is too coarse for a patch taken out, on so many halved copies in turn."""
    if not scales or min(noisy.shape[2:]) < 2 * max(_LARGE.size):
        return noisy
    coarse, x, relative = halved(noisy), halved(x), None if relative is None else halved(relative)
    variance = noise.variance * (_COARSE_SHARE if len(noisy) > 1 else 1)
    noise = replace(noise, spectra=tuple(map(halved_spectrum, noise.spectra)), variance=variance)
    cleaner = _without_coarse_noise(coarse, x, relative, steps, noise, pulse, scales - 1)
    return noisy + doubled(_shrunk_twice(cleaner, x, relative, steps, noise, lambda _: pulse()) - coarse, noisy.shape)


def _shrunk_twice(
    noisy: np.ndarray, x: np.ndarray, relative: np.ndarray | None, steps: Steps, noise: PatchNoise, progress: Progress
) -> np.ndarray:
    """`x` is a first estimate. Both are in brightness and colour differences."""
    matched, strength = (_MATCHED_DATA_FACTOR, _VOLUME_NOISE_FACTOR) if steps[0] else (1.0, 1.0)
    if noise.spectra[0]:
        matched, strength = _MATCHED_DATA_FACTOR, _COLOURED_NOISE_FACTOR
    first = replace(noise, colours=tuple(np.multiply(noise.colours, _COLOUR_THRESHOLDS))) if len(x) > 1 else noise
    stages = zip(_blocks(steps, x.shape[1]), _MATCHED_DATA, (_THRESHOLD**2, _WIENER_NOISE), strict=True)
    for stage, (patches, share, factor) in enumerate(stages):
        groups = Groups(x[0] + share * matched * (noisy[0] - x[0]), patches, partial(progress, stage / 2), stage)
        variances = [groups.variances(each) * np.float32(noise.variance * factor * strength) for each in noise.spectra]
        both = [(groups, groups.scales(relative))] * 2
        x = _each_colour(both, noisy, variances, noise if stage else first, x if stage else None)
    return x


def _blocks(steps: Steps, depth: int) -> tuple[Patches, Patches]:
    """Patches for the two stages. In a volume they are about as deep as they are wide."""
    if not steps[0] or depth < 2:
        return _SMALL, _LARGE
    ratio = steps[0] / max(steps[1:])
    planes, reach = 4 if ratio > 0.6 and depth >= 4 else 2 if ratio > 0.2 else 1, int(np.clip(round(3 * ratio), 1, 3))
    block = Patches((planes, 4, 4), (max(planes - 1, 1), 3, 3), (reach, 4, 4), 8)
    return replace(block, size=(planes, 8, 8), step=(block.step[0], 5, 5)), block


def _deblurred(problem: Problem, solution: Solution, noise: PatchNoise, progress: Progress) -> np.ndarray:
    data = _Data(problem, solution, noise)
    x, relative = data.start, noise.relative(data.blurred_start()) if noise.relative else None
    pad = [(0, 0), *[(_WRAP * problem.periodic,) * 2] * 2]
    inside: Any = (..., *(slice(before, before + n) for (before, _), n in zip(pad, x.shape[1:], strict=True)))
    # Undoing a blur carries noise from bright places into dark ones.
    relative = None if relative is None else np.pad(np.maximum(relative, np.float32(1)), pad, "wrap")

    def planes(image: np.ndarray) -> np.ndarray:
        return np.pad(opponent(image), [(0, 0), *pad], "wrap") if problem.periodic else opponent(image)

    errors = (np.geomspace(_FIRST_ERROR, _LAST_ERROR, _ROUNDS) * noise.contrast) ** 2
    for count, error in enumerate([*errors, errors[-1]]):
        last = count == _ROUNDS
        pulled, noise_spectra = data.pull(x, (_LAST_STIFFNESS if last else _STIFFNESS) * noise.variance / error)
        if last or count % _MATCH_EVERY == 0:
            guide = planes(x if count else (x + pulled) / 2)
            groups = Groups(guide[0], _FINAL if last else _QUICK, partial(progress, count / (_ROUNDS + 1)), count)
            scales = groups.scales(relative)
        variances = [groups.variances(each) * np.float32(noise.variance) for each in noise_spectra]
        if not last:
            variances = [np.float32(_DEBLUR_THRESHOLD**2) * (v + np.float32(_WHITE_SHARE * error)) for v in variances]
        # Colour differences hold little texture, so fewer groups serve them.
        both = [(groups, scales), groups.thinned(count, scales)]
        x = _each_colour(both, planes(pulled), variances, noise, guide if last else None)
        x = opponent(x[inside], back=True)
        x = x if problem.lower is None else np.maximum(x, np.float32(problem.lower))
    return x[data.grid.frame] + _smoothed(data.misfit(x))


class _Data:
    """The exposures on the solver's grid, where its margin holds the scene beyond the frame."""

    def __init__(self, problem: Problem, solution: Solution, noise: PatchNoise) -> None:
        self.grid = grid = problem.grid
        self.start = grid.extend(solution.image) if solution.scene is None else solution.scene.copy()
        self.start[grid.frame] = solution.image
        self._exposures = [(each, each.blur.on(grid)) for each in problem.observations]
        # A second, longer step lets the scene give way where there is no data, and with it the rim of the frame.
        self._steps = 1 + (np.mean(problem.observations[0].status_on(grid) != MEASURED) > _WIDE_MARGIN)
        self._noises = [each(*grid.frequencies) if each else np.float32(1) for each in noise.spectra]
        self._noise = self._noises[0]
        self._passed = sum(np.float32(each.precision) * blur.peak_power for each, blur in self._exposures)

    def blurred_start(self) -> np.ndarray:
        return self._exposures[0][1].apply(self.start)

    def misfit(self, x: np.ndarray) -> np.ndarray:
        each, blur = self._exposures[0]
        return _misfit(each.data, each.status, blur.apply_framed(x))

    def pull(self, x: np.ndarray, stiffness: float) -> tuple[np.ndarray, list[Spectrum]]:
        """A step toward the least ``‖Hz − y‖² + stiffness · ‖z − x‖²``, and the spectra of the noise in that z.

        Where there is no data, x stands in for it, which makes the step one division.
        """
        denominator = self._passed + np.float32(stiffness) * self._noise
        inverse = 1 / denominator
        passed = self._passed * inverse**2

        def pulled(colours: slice) -> np.ndarray:
            start = spectrum = self.grid.forward(x[colours])
            for k in range(self._steps):
                slope = np.float32(stiffness) * self._noise * (start - spectrum) if k else 0
                for each, blur in self._exposures:
                    status = None if each.status is None else each.status[colours]
                    misfit = _misfit(each.data[colours], status, self.grid.inverse_frame(blur.convolve(spectrum)))
                    slope = slope + blur.correlate(self.grid.forward_frame(misfit * np.float32(each.precision)))
                spectrum = spectrum + slope * (inverse * np.float32(_OVER_RELAXATION if k else 1))
            return self.grid.inverse(spectrum)

        # One colour at a time stays in the cache, but then they must share their kernel.
        parts = [slice(c, c + 1) for c in range(len(x))] if len(inverse) == 1 else [slice(None)]
        return np.concatenate(side_by_side(pulled, parts)), [
            _as_spectrum((passed * each).mean(axis=0)[0]) for each in self._noises
        ]


def _as_spectrum(half_plane: np.ndarray) -> Spectrum:
    """From power on a grid's half plane. Cosines see both diagonals, and each stands for a patch of frequencies."""
    folded = (half_plane + np.roll(half_plane[::-1], 1, axis=0))[: len(half_plane) // 2 + 1] / 2

    def spectrum(_: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        table = folded
        for axis, count in enumerate((rows.size, columns.size)):
            edges = np.linspace(0, table.shape[axis], count, endpoint=False).astype(int)
            widths = np.maximum(np.diff(edges, append=table.shape[axis]), 1)
            table = np.add.reduceat(table, edges, axis) / np.expand_dims(widths, 1 - axis)
        return table[None]

    return spectrum


def _misfit(data: np.ndarray, status: np.ndarray | None, fitted: np.ndarray) -> np.ndarray:
    """``data − fitted`` where the data has a say. A saturated pixel has one only while the fit is darker."""
    misfit = data - fitted
    return misfit if status is None else misfit * ((status == MEASURED) | ((status == SATURATED) & (misfit > 0)))


def opponent(colours: np.ndarray, back: bool = False) -> np.ndarray:
    """To brightness and colour differences, or `back`. The transform is orthonormal, so noise keeps its strength."""
    if len(colours) == 1:
        return colours
    basis = fft.dct(np.eye(len(colours), dtype=np.float32), axis=0, norm="ortho")
    return np.einsum("ck,k...->c..." if not back else "kc,k...->c...", basis, colours)


def _each_colour(
    groups: list[tuple[Groups, np.ndarray]],
    image: np.ndarray,
    variances: list[np.ndarray],
    noise: PatchNoise,
    guide: np.ndarray | None,
) -> np.ndarray:
    """`groups`, with their scales, and `variances` are those for the brightness and for the colour differences."""
    shrunk = []
    for c, each in enumerate(image):
        (own, scales), factor = groups[c > 0], np.float32(noise.colours[c > 0])
        shrunk.append(own.shrunk(each, variances[c > 0] * factor, scales, None if guide is None else guide[c]))
    return np.stack(shrunk)


def _smoothed(image: np.ndarray, width: int = _LIGHT_WIDTH) -> np.ndarray:
    return smoothing.box(image, width)
