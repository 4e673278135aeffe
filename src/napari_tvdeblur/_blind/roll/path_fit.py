"""Fitting a camera's path to the local spectra of a photo, by robust Gauss-Newton steps."""

from dataclasses import dataclass

import numpy as np

from napari_tvdeblur._blind.roll.camera_path import legendre_terms, local_terms
from napari_tvdeblur._blind.roll.local_spectra import PATCH, LocalSpectra, frequencies, noise_shape

_TIME_SAMPLES = 24  # along the path
_SECTORS = 18  # directions in the spectrum, each with its own level of the scene
_ZERO_FILL = 0.06  # of the kernel's mean power, added to fill in its zeros
_LENS_FALLOFF = 0.15  # of the log spectrum, per squared frequency
_SLOPE = -0.3  # the expected slope of log power over log frequency
_SLOPE_PRIOR = 30.0  # the weight that holds the fitted slope near it
_SECTOR_PRIOR = 1.0  # the weight that holds each sector's level near the common one
_OUTLIER_SCALE = 0.8  # in log power; the scale of the Cauchy loss
_CURVE_PRIOR = 0.02  # the weight against a path's higher terms, times their squared order


@dataclass(frozen=True)
class Fitted:
    """`scenes` describes each window's own spectrum, and `loss` is the mean misfit."""

    terms: np.ndarray
    scenes: np.ndarray
    loss: float


class PathFit:
    """Up to the frequency `band`. Each window's scene has its own level, slope and share of power by direction."""

    def __init__(self, spectra: LocalSpectra, band: float) -> None:
        self._centres = spectra.centres
        rows, columns = frequencies()
        reach = min(int(band * PATCH / 2 / np.pi) + 1, PATCH // 2 - 1)
        kept = np.s_[PATCH // 2 - reach : PATCH // 2 + reach + 1]
        self._rows = rows[kept, 0]
        self._columns = self._rows[reach - 1 :]  # from one step below zero, for the smoothing
        rows, columns = np.broadcast_arrays(self._rows[1:-1, None], self._columns[None, 1:-1])
        radius = np.hypot(rows, columns)
        self._used = np.flatnonzero((radius > 0.15) & (radius < band) & ((columns > 0) | (rows > 0)))
        rows, columns, radius = (each.ravel()[self._used] for each in (rows, columns, radius))
        power = spectra.power[:, kept][:, 1:-1, :reach].reshape(len(self._centres), -1)
        self._observed = np.log(power[:, self._used])
        self._noise = (spectra.noise[:, None] * noise_shape(rows, columns)).astype(np.float32)
        self._frequency, self._envelope = np.stack([rows, columns]), _SLOPE * np.log(radius) - _LENS_FALLOFF * radius**2
        self._weight = 1 / np.maximum(radius, 0.7)
        sectors = np.rint(np.arctan2(rows, columns) / np.pi * _SECTORS).astype(int) % _SECTORS
        self._bases = np.vstack([np.ones_like(radius), np.log(radius), np.eye(_SECTORS, dtype=np.float32)[:, sectors]])
        self._prior = np.array([1e-3, _SLOPE_PRIOR, *[_SECTOR_PRIOR] * _SECTORS], np.float32)

    def fitted(self, terms: np.ndarray, steps: int, free: np.ndarray | None = None) -> Fitted:
        """From that start. Only the terms that are `free` move."""
        free = np.ones(terms.shape, bool) if free is None else free
        passed, slopes = self._passed(terms)
        scenes = np.zeros((len(self._centres), len(self._bases)), np.float32)
        scenes[:, 0] = (self._observed - self._envelope - np.log(passed)).mean(axis=1)
        best, stride = Fitted(terms, scenes, np.inf), 1.6  # reweighted steps fall short
        for count in range(steps + 1):
            scene = np.exp(np.clip(scenes @ self._bases + self._envelope, -30, 30)) * passed
            residual = self._observed - np.log(total := scene + self._noise)
            if (loss := self._loss(residual, scenes, terms)) < best.loss:
                best = Fitted(terms, scenes, loss)
            else:
                stride /= 2
            if count < steps:
                change, scene_change = self._step(residual, scene / total, slopes, terms, scenes, free * (count > 0))
                terms, scenes = terms + stride * change, scenes + scene_change
                if count:
                    passed, slopes = self._passed(terms)
        return best

    def _loss(self, residual: np.ndarray, scenes: np.ndarray, terms: np.ndarray) -> float:
        misfit = _OUTLIER_SCALE**2 * np.log1p(np.square(residual / np.float32(_OUTLIER_SCALE))) @ self._weight
        misfit += np.square(scenes) @ self._prior + (_stiffness(terms) * terms**2).sum()
        return float(misfit.mean() / self._weight.sum())

    def _step(
        self,
        residual: np.ndarray,
        share: np.ndarray,
        slopes: np.ndarray,
        terms: np.ndarray,
        scenes: np.ndarray,
        free: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scenes are eliminated window by window, which leaves a small system for the path."""
        count, own = len(self._bases), terms.shape[1]
        root = np.sqrt(self._weight / (1 + np.square(residual / np.float32(_OUTLIER_SCALE))))
        design = np.empty((len(scenes), count + 2 * own + 1, len(self._weight)), np.float32)
        np.multiply(self._bases, (root * share)[:, None], out=design[:, :count])
        np.multiply(slopes, (root * share)[:, None], out=design[:, count:-1])
        design[:, -1] = root * residual
        normal = (design @ design.transpose(0, 2, 1)).astype(float)
        normal[:, :count, -1] -= self._prior * scenes
        solved = np.linalg.solve(normal[:, :count, :count] + np.diag(self._prior), normal[:, :count, count:])
        reduced = normal[:, count:-1, count:] - normal[:, count:-1, :count] @ solved
        units = np.eye(terms.size).reshape(-1, *terms.shape)
        to_local = np.stack([local_terms(unit, self._centres).reshape(len(scenes), -1) for unit in units], axis=-1)
        to_local = to_local * free.ravel()
        stiffness = (_stiffness(terms) * free).ravel()
        matrix = (to_local.transpose(0, 2, 1) @ reduced[:, :, :-1] @ to_local).mean(axis=0) + np.diag(stiffness + 0.01)
        pull = np.einsum("wlp,wl->p", to_local, reduced[:, :, -1]) / len(scenes) - stiffness * terms.ravel()
        change = np.linalg.solve(matrix, pull)
        scene_change = solved[:, :, -1] - np.einsum("wbl,wl->wb", solved[:, :, :-1], to_local @ change)
        return change.reshape(terms.shape), scene_change.astype(np.float32)

    def _passed(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's ``|K|²``, and the slopes of its logarithm along the window's own terms."""
        basis = legendre_terms(_TIME_SAMPLES, terms.shape[1])
        track = local_terms(terms, self._centres).astype(np.float32) @ basis
        down = _phasors(self._rows[:, None] * track[:, 0, None])
        across = _phasors(track[:, 1, :, None] * self._columns)
        moments = np.vstack([np.ones(_TIME_SAMPLES, np.float32), basis]) / np.float32(_TIME_SAMPLES)
        weighted = moments[:, None] * down[:, None]
        sums = (weighted.reshape(len(track), -1, _TIME_SAMPLES) @ across).reshape(*weighted.shape[:3], -1)
        products = np.conj(sums[:, :1]) * sums
        parts = np.concatenate([products[:, :1].real, -2 * products[:, 1:].imag], axis=1)
        # The patches' taper mixes each frequency with its neighbours.
        parts = parts[:, :, :-2] + 4 * parts[:, :, 1:-1] + parts[:, :, 2:]
        parts = (parts[..., :-2] + 4 * parts[..., 1:-1] + parts[..., 2:]) / np.float32(36)
        parts = parts.reshape(*parts.shape[:2], -1)[..., self._used]
        passed = parts[:, 0] + np.float32(_ZERO_FILL) * parts[:, 0].mean(axis=1, keepdims=True)
        slopes = (parts[:, 1:] / passed[:, None])[:, None] * self._frequency[:, None]
        return passed, slopes.reshape(len(track), -1, len(self._used))


def _phasors(angles: np.ndarray) -> np.ndarray:
    return np.cos(angles) + 1j * np.sin(angles)


def _stiffness(terms: np.ndarray) -> np.ndarray:
    """A hand's path is smooth, so the higher terms are held back."""
    return _CURVE_PRIOR * np.arange(terms.shape[1]) ** 2 * np.ones_like(terms)
