"""Kernels and spectra: their real values for layers, and small pictures of them for the widgets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap
from PIL import Image, ImageDraw, ImageFont

from napari_tvdeblur._blind.kernel_geometry import spread
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._sample_data import KERNEL_MARK
from napari_tvdeblur._widgets.layers.place import Place
from napari_tvdeblur._widgets.layers.reading import PICTURE_MARK, PSF_KEY, kept_psfs
from napari_tvdeblur.psf._geometry import bright_part, cropped

OUTWARD = "fine detail lies outward"
_MIN_SIDE = 320  # pixels to which a picture's longer side is enlarged
_CAPTION_HEIGHT = 34  # pixels
_GAP = 6  # pixels between views that lie side by side
_GAPS_PER_WIDTH = 16  # a channel is so many times as wide as the gap to the next, in a layer that they share
_MAX_NAMED = 2  # channels that the name of such a layer lists
_GRID = 7  # kernels along the longer side
_TAILS_GAMMA = 0.3  # for display; a microscope's tails are a thousand times fainter than its peak
_FLAT_GAMMA = 0.6  # for display of a photo's kernel


@dataclass(frozen=True, eq=False)
class Picture:
    """Its layer, whose name has this `ending`, holds `data` and takes `options`. The `legend` is written beside that.

    The widget shows `rgb` under the `caption`, if there is one. A picture that lies `over` the image starts hidden.
    If it changes with the sliders, `in_view` gives the one for a viewer.
    """

    place: Place
    ending: str
    data: np.ndarray
    legend: str
    options: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    rgb: np.ndarray | None = None
    over: bool = False
    channel: str = ""
    in_view: Callable[[Any], "Picture"] | None = None

    @property
    def stem(self) -> str:
        return f"{self.place.name} {self.channel}".strip()

    def in_widget(self, caption: str, rgb: np.ndarray | None = None) -> "Picture":
        if rgb is None:
            look = self.options
            rgb = coloured(self.data, look["contrast_limits"], look["colormap"], look["gamma"])
        return replace(self, caption=caption, rgb=_resized(rgb, rgb.shape[:2]))


def merged(pictures: Sequence[Picture]) -> list[Picture]:
    """One for each ending, in which the channels lie side by side."""
    endings = dict.fromkeys(each.ending for each in pictures)
    return [_as_one([each for each in pictures if each.ending == ending]) for ending in endings]


def _as_one(pictures: Sequence[Picture]) -> Picture:
    first, names = pictures[0], list(dict.fromkeys(each.place.name for each in pictures))
    if len(pictures) == 1 or first.over:
        return first
    limits = np.array([each.options["contrast_limits"] for each in pictures])
    psfs = tuple(psf for each in pictures for psf in kept_psfs(each.options["metadata"]))
    options = first.options | {"contrast_limits": (float(limits.min()), float(limits.max()))}
    options["metadata"] = {KERNEL_MARK: True, PSF_KEY: psfs} if len(psfs) == len(pictures) else {PICTURE_MARK: True}
    data = _side_by_side([each.data for each in pictures], -(-first.data.shape[1] // _GAPS_PER_WIDTH), limits.min())
    place = replace(first.place, name=" + ".join(names) if len(names) <= _MAX_NAMED else f"{len(names)} channels")
    legend = first.legend if len({each.legend for each in pictures}) == 1 else f"{first.legend} for the first"
    return Picture(place, first.ending, data, legend, options)


def _look(colormap: str, limits: Any, gamma: float = 1.0) -> dict[str, Any]:
    low, high = map(float, limits)
    limits = low, high if high > low else low + 1
    return {"colormap": colormap, "contrast_limits": limits, "gamma": gamma, "metadata": {PICTURE_MARK: True}}


def _width(pixels: int, voxel: dict[str, float]) -> str:
    return f"{pixels * voxel['X']:.3g} µm wide" if "X" in voxel else f"{pixels} px wide"


def kernel_picture(place: Place, psf: np.ndarray, voxel: dict[str, float], channel: str = "") -> Picture:
    """A volume would lengthen the Z slider, so its layer holds its focal plane above a section from the side."""
    gamma = _TAILS_GAMMA if voxel or psf.shape[:-2] > (1,) else _FLAT_GAMMA
    look = _look("inferno", (0, psf.max()), gamma)
    look["metadata"] = {KERNEL_MARK: True, PSF_KEY: GivenPsf(values=psf, spacing=voxel)}
    caption = f"The blur (PSF) of {channel or place.name}"
    if psf.ndim == 2 or len(psf) == 1:
        flat = psf.reshape(psf.shape[-2:])
        rgb = coloured(np.pad(bright_part(flat), 1), look["contrast_limits"], "inferno", gamma)
        legend = f"the blur, {_width(len(flat[0]), voxel)}"
        return Picture(place, "kernel", flat, legend, look, channel=channel).in_widget(caption, rgb)
    above, side = _sections(psf, voxel)
    views = [
        _with_caption(_resized(coloured(view, look["contrast_limits"], "inferno", gamma), view.shape), title)
        for title, view in (("from above", above), ("from the side", side))
    ]
    legend = f"the blur from above and from the side, {_width(above.shape[1], voxel)}"
    picture = Picture(place, "kernel", np.vstack([above, side]), legend, look, channel=channel)
    return picture.in_widget(f"{caption}, with its faint tails brightened", _side_by_side(views))


def _sections(psf: np.ndarray, voxel: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """Through the peak. Planes are repeated, so that both have the same scale."""
    psf = bright_part(psf)
    z, y, _ = np.unravel_index(psf.argmax(), psf.shape)
    stretch = _stretch(voxel)
    rows = (np.arange(max(round(len(psf) * stretch), 1)) + 0.5) / stretch
    return psf[z], psf[np.minimum(rows.astype(int), len(psf) - 1), y]


def _stretch(voxel: dict[str, float]) -> float:
    return voxel["Z"] / voxel["X"] if {"Z", "X"} <= voxel.keys() else 1.0


def fitted_picture(
    usual: Picture, stated: np.ndarray, fitted: np.ndarray, voxel: dict[str, float], where: str
) -> Picture:
    """The `fitted` PSF. The widget shows it beside the stated one, from the side and on one scale."""
    part = [min(n // 2, m // 2) for n, m in zip(stated.shape, bright_part(stated).shape, strict=True)]
    views = []
    for title, psf in (("ideal", stated), ("as fitted", fitted)):
        side = cropped(psf, part)[:, part[1]]
        rgb = coloured(side, (0, float(stated.max())), "inferno", _TAILS_GAMMA)
        views.append(_with_caption(_resized(rgb, (_stretch(voxel) * len(side), side.shape[1])), title))
    own = kernel_picture(usual.place, fitted, voxel, usual.channel)
    return own.in_widget(f"{usual.caption}, from the side{where}", _side_by_side(views))


def sheet_picture(place: Place, kernels: Sequence[Sequence[np.ndarray]], caption: str) -> Picture:
    """Rows of flat kernels of one size. A sheet is no PSF for another widget."""
    sheet = np.block([[np.pad(each, 1) for each in row] for row in kernels])
    peak = np.median([each.max() for row in kernels for each in row if each.max() < 1] or [1])
    legend = f"each {kernels[0][0].shape[1]} px wide"
    return Picture(place, "kernel", sheet, legend, _look("inferno", (0, peak), _FLAT_GAMMA)).in_widget(caption)


def varying_pictures(place: Place, blur: Blur, defocus: bool) -> list[Picture]:
    """A blur that changes over a photo, as its kernels in their places. A dot is a part that was left as it is."""
    counts = (max(round(_GRID * n / max(blur.frame)), 1) for n in blur.frame[1:])
    rows, columns = (np.linspace(0, n, 2 * count + 1)[1::2] for n, count in zip(blur.frame[1:], counts, strict=True))
    sheet = sheet_picture(place, [[blur.at(y=y, x=x) for x in columns] for y in rows], "The blur, place by place")
    overlay = replace(sheet, ending="local kernel", options=sheet.options | {"blending": "additive"}, over=True)
    pictures = [replace(overlay, caption=f"{sheet.caption}. Click to lay it over the photo"), replace(sheet, rgb=None)]
    if defocus and blur.weights is not None:
        radii = np.tensordot([2**0.5 * spread(each[0, 0]) for each in blur.kernels], blur.weights, 1)[0]
        look = _look("viridis", (0, radii.max()))
        pictures.append(Picture(place, "defocus map", radii, f"blur radius, up to {radii.max():.1f} px", look))
    return pictures


def spectrum_picture(place: Place, ending: str, log_magnitude: np.ndarray, legend: str = OUTWARD) -> Picture:
    return Picture(place, ending, log_magnitude, legend, _look("gray", np.quantile(log_magnitude, (0.02, 0.995))))


def _side_by_side(views: Sequence[np.ndarray], gap: int = _GAP, ground: float = 0) -> np.ndarray:
    height, colours = max(map(len, views)), [(0, 0)] * (views[0].ndim - 2)
    padded = [np.pad(each, [(0, height - len(each)), (0, gap), *colours], constant_values=ground) for each in views]
    return np.hstack(padded)[:, :-gap]


def coloured(values: np.ndarray, limits: Sequence[float], colormap: str, gamma: float = 1.0) -> np.ndarray:
    shares = np.clip((values - limits[0]) / (limits[1] - limits[0] or 1), 0, 1) ** gamma
    table = np.rint(255 * ensure_colormap(colormap).map(np.linspace(0, 1, 256))[:, :3]).astype(np.uint8)
    return np.asarray(table[np.rint(255 * shares).astype(int)])


def _resized(rgb: np.ndarray, extent: Any) -> np.ndarray:
    """In the proportions of `extent`, with hard pixel edges."""
    height, width = (max(round(n * max(_MIN_SIDE, *rgb.shape[:2]) / max(extent)), 1) for n in extent)
    return np.asarray(Image.fromarray(rgb).resize((width, height), Image.Resampling.NEAREST))


def _with_caption(rgb: np.ndarray, caption: str) -> np.ndarray:
    font, margin = ImageFont.load_default(24 if len(caption) < 20 else 16), 6
    spare = max(int(font.getlength(caption)) + 2 * margin - rgb.shape[1], 0)
    picture = Image.fromarray(np.pad(rgb, ((_CAPTION_HEIGHT, 0), (spare // 2, spare - spare // 2), (0, 0))))
    ImageDraw.Draw(picture).text((margin, margin), caption, "white", font)
    return np.asarray(picture)
