"""Judging a result in memory: its residual, its spectra, and its distance from a reference."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import fft

from napari_tvdeblur._checks import check_memory
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.regions import grey_regions
from napari_tvdeblur._stacks.restorer import colour_parameters
from napari_tvdeblur._tile.scaling import as_recorded

RESIDUAL, SSIM_MAP, BEFORE, AFTER = PICTURES = ("residual", "SSIM map", "input spectrum", "result spectrum")


def diagnose(result: Restoration, reference: Any, wanted: bool) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Scores if there is a `reference`, and `PICTURES` if they are `wanted`. Colours are averaged in pictures."""
    scores: dict[str, float] = {}
    pictures: dict[str, np.ndarray] = {}
    if reference is None and not wanted:
        return scores, pictures
    check_memory("Judging the result", 160.0 * result.image.size, "Judge a crop of it.")
    layout = replace(result.layout, volume=False)
    ((source, *_),) = Exposures((result.source.data,), None, layout, result.moves).read(
        [(slice(None),) * len(layout.shape)]
    )
    given, restored = (_planes_last(image, layout) for image in (source, result.image))
    given = np.where(np.isfinite(given), given, restored)
    if reference is not None:
        if tuple(reference.shape) != result.image.shape:
            raise ValueError(f"The reference has shape {reference.shape}, but the image has {result.image.shape}.")
        scores, similarity = _scores(_planes_last(reference, layout), given, restored)
        pictures[SSIM_MAP] = _as_source(similarity, result.axes)
    if not wanted:
        return scores, {}
    pictures[RESIDUAL] = _as_source(given - _planes_last(_reblurred(result), layout), result.axes)
    for name, image in ((BEFORE, result.source.data), (AFTER, result.image)):
        pictures[name] = _log_spectrum(np.nan_to_num(grey_regions(Exposures((image,), None, layout))[0]))
    return scores, pictures


def scores_in_words(scores: dict[str, float]) -> str:
    return f"ISNR {scores['isnr']:.2f} dB, PSNR {scores['psnr']:.2f} dB, SSIM {scores['ssim']:.3f}."


def _order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda dim: "CSTQZYX".index(axes[dim]))


def _planes_last(image: Any, layout: Layout) -> np.ndarray:
    """As floats in the order C, S, T, Q, Z, Y, X, without alpha."""
    array, axes = np.asarray(image, float), layout.axes
    if "S" in axes:
        array = array.take(range(layout.colours), axes.index("S"))
    return array.transpose(_order(axes))


def _as_source(array: np.ndarray, axes: str) -> np.ndarray:
    array = array.transpose(np.argsort(_order(axes)))
    return (array.mean(axis=axes.index("S")) if "S" in axes else array).astype(np.float32)


def _reblurred(result: Restoration) -> np.ndarray:
    """The result as its own model says that it would be recorded."""
    layout, image = result.layout, np.array(result.image, float)
    stack = [layout.shape[dim] for dim in layout.stack_dims]
    for channel, position in product(range(layout.size("C")), np.ndindex(*stack)):
        region = layout.region(channel, position, [slice(0, n) for n in layout.frame])
        tile = layout.to_tile(image[region]).copy()
        spared = result.blur[0].spared((0, 0, 0), layout.frame) if result.blur[0].spares else 0.0
        for colours, parameters in colour_parameters(result.parameters, layout, region):
            tile[colours] += (1 - spared) * (as_recorded(tile[colours], parameters) - tile[colours])
        image[region] = layout.from_tile(tile)
    return image


def _scores(truth: np.ndarray, given: np.ndarray, restored: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
    """The peak of PSNR and SSIM is the reference's range."""
    from skimage.metrics import structural_similarity

    peak = float(np.ptp(truth)) or 1.0
    before, after = (float(np.mean((image - truth) ** 2)) + 1e-20 * peak**2 for image in (given, restored))
    if min(truth.shape[-2:]) < 7:
        raise ValueError("SSIM needs an image of at least 7 pixels a side. Leave out the reference.")
    planes = (image.reshape(-1, *truth.shape[-2:]) for image in (truth, restored))
    ssim, similarity = structural_similarity(*planes, data_range=peak, channel_axis=0, full=True)
    scores = {"isnr": 10 * np.log10(before / after), "psnr": 10 * np.log10(peak**2 / after), "ssim": ssim}
    return {name: float(value) for name, value in scores.items()}, similarity.reshape(truth.shape)


def _log_spectrum(plane: np.ndarray) -> np.ndarray:
    window = np.outer(*(np.hanning(n + 2)[1:-1] for n in plane.shape))
    magnitude = np.abs(fft.fftshift(fft.fft2((plane - plane.mean()) * window)))
    return np.log(magnitude + 1e-9 * magnitude.max() + 1e-30).astype(np.float32)
