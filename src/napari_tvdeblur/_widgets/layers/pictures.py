"""Kernels and spectra as pictures with captions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap
from PIL import Image, ImageDraw, ImageFont

from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.given_psf import GivenPsf
from napari_tvdeblur._sample_data import KERNEL_MARK
from napari_tvdeblur._widgets.layers.place import Place
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, PSF_KEY
from napari_tvdeblur.psf._geometry import cropped

_SIDE, _CAPTION, _GAP = 320, 34, 6  # pixels
_GRID = 9  # kernels along the longer side
_VISIBLE = 2e-4  # of the peak
_TAILS_GAMMA, _FLAT_GAMMA = 0.3, 0.6  # a microscope's tails are a thousand times fainter than its peak


@dataclass(frozen=True, eq=False)
class Picture:
    """`rgb` is shown in the widget. Its layer, whose name has this `ending`, holds `data` and takes `options`."""

    place: Place
    ending: str
    caption: str
    rgb: np.ndarray
    data: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)


def captioned(place: Place, ending: str, caption: str, rgb: np.ndarray, square: bool = True) -> Picture:
    """The caption is part of the layer too. The font has plain letters only, so it holds no layer's name."""
    rgb = _resized(rgb, (1, 1) if square else rgb.shape[:2])
    return Picture(
        place, ending, caption, rgb, _with_caption(rgb, caption), {"rgb": True, "metadata": {PICTURE_MARK: True}}
    )


def kernel_picture(place: Place, psf: np.ndarray, voxel: dict[str, float], channel: str = "") -> Picture:
    """A flat kernel's layer holds its values. A volume would lengthen the Z slider, so its layer holds two views."""
    metadata = {KERNEL_MARK: True, PSF_KEY: GivenPsf(values=psf, spacing=voxel)}
    ending, name = f"{channel} kernel".strip(), channel or place.name
    size, peak = " × ".join(map(str, psf.shape)), float(psf.max())
    if psf.ndim == 2 or len(psf) == 1:
        flat = psf.reshape(psf.shape[-2:])
        gamma = _TAILS_GAMMA if voxel else _FLAT_GAMMA
        look = {"colormap": "inferno", "contrast_limits": (0, peak), "gamma": gamma, "metadata": metadata}
        shown = np.pad(_bright_part(flat), 1)
        rgb = _resized(coloured(shown, (0, peak), "inferno", gamma), shown.shape)
        return Picture(place, ending, f"PSF of {name}, {size} px", rgb, flat, look)
    psf = _bright_part(psf)
    z, y, _ = np.unravel_index(psf.argmax(), psf.shape)
    stretch = voxel["Z"] / voxel["X"] if {"Z", "X"} <= voxel.keys() else 1.0
    views = [
        _with_caption(_resized(coloured(view, (0, peak), "inferno", _TAILS_GAMMA), extent), title)
        for title, view, extent in (
            ("XY", psf[z], psf.shape[1:]),
            ("XZ", psf[:, y], (stretch * len(psf), psf.shape[2])),
        )
    ]
    rgb = _side_by_side(views)
    caption = f"PSF of {name}, {size} px, with its faint tails brightened (gamma {_TAILS_GAMMA:g})"
    return Picture(place, ending, caption, rgb, rgb, {"rgb": True, "metadata": metadata})


def kernel_grid_picture(place: Place, blur: Blur) -> Picture:
    """A blur that changes over a photo, as its kernels in their places. A dot is a part that was left as it is."""
    rows, columns = (np.linspace(0, n, 2 * round(_GRID * n / max(blur.frame)) + 1)[1::2] for n in blur.frame[1:])
    kernels = [[np.pad(blur.at(y=y, x=x), 1) for x in columns] for y in rows]
    sheet = np.block([[each / each.max() for each in row] for row in kernels])
    return captioned(place, "kernel", "The blur, place by place", coloured(sheet, (0, 1), "inferno"), square=False)


def fitted_picture(usual: Picture, stated: np.ndarray, fitted: np.ndarray, stretch: float, where: str) -> Picture:
    """In place of a PSF's `usual` picture, the stated and the fitted one from the side, on one scale."""
    part = [min(n // 2, m // 2) for n, m in zip(stated.shape, _bright_part(stated).shape, strict=True)]
    views = []
    for title, psf in (("XZ, stated", stated), ("XZ, fitted", fitted)):
        side = cropped(psf, part)[:, part[1]]
        rgb = coloured(side, (0, float(stated.max())), "inferno", _TAILS_GAMMA)
        views.append(_with_caption(_resized(rgb, (stretch * len(side), side.shape[1])), title))
    rgb = _side_by_side(views)
    return replace(usual, caption=f"{usual.caption}{where}", rgb=rgb, data=rgb)


def _side_by_side(views: Sequence[np.ndarray]) -> np.ndarray:
    height = max(map(len, views))
    return np.hstack([np.pad(view, ((0, height - len(view)), (0, _GAP), (0, 0))) for view in views])[:, :-_GAP]


def coloured(values: np.ndarray, limits: Sequence[float], colormap: str, gamma: float = 1.0) -> np.ndarray:
    shares = np.clip((values - limits[0]) / (limits[1] - limits[0] or 1), 0, 1) ** gamma
    table = np.rint(255 * ensure_colormap(colormap).map(np.linspace(0, 1, 256))[:, :3]).astype(np.uint8)
    return np.asarray(table[np.rint(255 * shares).astype(int)])


def _bright_part(psf: np.ndarray) -> np.ndarray:
    """Without the margins that would look black even when brightened."""
    return psf[tuple(slice(along.min(), along.max() + 1) for along in np.nonzero(psf >= _VISIBLE * psf.max()))]


def _resized(rgb: np.ndarray, extent: Any) -> np.ndarray:
    """In the proportions of `extent`, with hard pixel edges."""
    height, width = (max(round(n * max(_SIDE, *rgb.shape[:2]) / max(extent)), 1) for n in extent)
    return np.asarray(Image.fromarray(rgb).resize((width, height), Image.Resampling.NEAREST))


def _with_caption(rgb: np.ndarray, caption: str) -> np.ndarray:
    font, margin = ImageFont.load_default(24 if len(caption) < 20 else 16), 6
    spare = max(int(font.getlength(caption)) + 2 * margin - rgb.shape[1], 0)
    picture = Image.fromarray(np.pad(rgb, ((_CAPTION, 0), (spare // 2, spare - spare // 2), (0, 0))))
    ImageDraw.Draw(picture).text((margin, margin), caption, "white", font)
    return np.asarray(picture)
