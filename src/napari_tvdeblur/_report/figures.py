"""The pictures of a report, as 8-bit arrays."""

from typing import Any, NamedTuple

import numpy as np

from napari_tvdeblur._report.excerpt import Excerpt
from napari_tvdeblur._tile.scaling import as_recorded
from napari_tvdeblur.psf._geometry import bright_part

_PLANE_SHAPE = (1, 1024, 1024)  # pixels (z, y, x) of a plane that are pictured
_VOLUME_SHAPE = (128, 384, 384)  # voxels of a volume
_TAILS_GAMMA = 0.3  # the display gamma that shows a PSF's faint tails


class Figure(NamedTuple):
    """`aspect` is a pixel's height over its width."""

    caption: str
    pixels: np.ndarray
    aspect: float = 1.0


def figures_of(excerpt: Excerpt) -> list[list[Figure]]:
    """In rows: before, after and the residual from above, the same from the side, and the PSF."""
    part = excerpt.widened(_VOLUME_SHAPE if excerpt.result.layout.volume else _PLANE_SHAPE)
    before, after = part.before(), part.after()
    before = np.where(np.isfinite(before), before, after)
    residual = ((before - as_recorded(after, part.parameters)) * (1 - part.spared())).mean(axis=0, keepdims=True)
    reach = 4 * float(residual.std()) or 1.0
    photo = excerpt.result.source.data.dtype == np.uint8 and len(before) > 1
    shown = [
        (name, image, (0.0, 255.0) if photo else _limits(image))
        for name, image in (("Before", before), ("After", after))
    ]
    shown.append(("Residual", residual, (-reach, reach)))
    spacing, (top, left) = excerpt.result.spacing, part.start[1:]
    aspect = spacing["Z"] / spacing["X"] if {"Z", "X"} <= spacing.keys() else 1.0
    grey = after.mean(axis=0)
    z = int(grey.std(axis=(1, 2)).argmax())
    y = int(grey[z].std(axis=1).argmax())
    views: list[tuple[str, Any, float]] = [
        (f"from x {left}, y {top}" if top or left else "from above", np.s_[:, z], 1.0)
    ]
    if len(grey) > 1:
        views = [
            (f"plane {part.start[0] + z}", np.s_[:, z], 1.0),
            (f"from the side at y {top + y}", np.s_[:, :, y], aspect),
        ]
    rows = [
        [
            Figure(f"{name}, {where} ({low:.5g} to {high:.5g})", _bytes(image[cut], low, high), tall)
            for name, image, (low, high) in shown
        ]
        for where, cut, tall in views
    ]
    return [*rows, _psf_figures(part, aspect)] if part.parameters.deblurs else rows


def _psf_figures(part: Excerpt, aspect: float) -> list[Figure]:
    psf = bright_part(part.parameters.blurs[0].psf)
    z, y, _ = np.unravel_index(psf.argmax(), psf.shape)
    shown, size = (psf.clip(0) / psf.max()) ** _TAILS_GAMMA, " × ".join(map(str, psf.shape[len(psf) == 1 :]))
    figures = [Figure(f"PSF, {size} px, with its faint tails brightened", _bytes(shown[None, z], 0, 1))]
    if len(psf) > 1:
        figures.append(Figure("PSF from the side", _bytes(shown[None, :, y], 0, 1), aspect))
    return figures


def _limits(image: np.ndarray) -> tuple[float, float]:
    low, high = np.quantile(image, (0.001, 0.9995)).tolist()
    return low, high if high > low else max(float(image.max()), low + 1)


def _bytes(colours: np.ndarray, low: float, high: float) -> np.ndarray:
    """From (colour, row, column)."""
    pixels = np.moveaxis(colours, 0, -1) if len(colours) == 3 else colours.mean(axis=0)
    return np.asarray(np.rint(255 * np.clip((pixels - low) / (high - low), 0, 1)), np.uint8)
