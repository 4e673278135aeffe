"""Sample data, generated from seeds and from a picture that scikit-image bundles."""

from typing import Any

import numpy as np
import scipy
from scipy import ndimage

from napari_tvdeblur import psf
from napari_tvdeblur._dataset import MICROMETER
from napari_tvdeblur._files.record import SOURCE_KEY

PHOTO_MOTION = (15, 30)  # the length in pixels and the angle in degrees
KERNEL_MARK = "tvdeblur_kernel"
"""The metadata key by which widgets tell a kernel layer from an image."""

_VOXEL = {"Z": 0.15, "Y": 0.05, "X": 0.05}  # micrometres
_STAINS = {"membranes": (0.52, "green"), "vesicles": (0.61, "magenta")}  # wavelength in micrometres, and colormap

LayerData = tuple[np.ndarray, dict[str, Any], str]


def blurred_photo() -> tuple[np.ndarray, np.ndarray]:
    """Eileen Collins (NASA, public domain), sharp and with motion blur; the scene continues past the frame."""
    from skimage import data

    scene, inside = data.astronaut(), np.s_[16:-16, 16:-16]
    blurred = ndimage.convolve(scene.astype(float), psf.motion(*PHOTO_MOTION)[..., None])[inside]
    blurred += np.random.default_rng(0).normal(0, 1.5, blurred.shape)
    return scene[inside], np.clip(np.rint(blurred), 0, 255).astype(np.uint8)


def photo_layers() -> list[LayerData]:
    kernel = psf.motion(*PHOTO_MOTION)
    look = {"colormap": "inferno", "gamma": 0.5, "contrast_limits": (0, float(kernel.max())), "visible": False}
    return [
        (blurred_photo()[1], {"name": "photo", "rgb": True}, "image"),
        (kernel, {"name": "true blur", "metadata": {KERNEL_MARK: True}, **look}, "image"),
    ]


def stack_layers() -> list[LayerData]:
    """Two channels of a confocal z-stack with about 40 photons at the peak, and their optics."""
    rng = np.random.default_rng(0)
    place = {"scale": tuple(_VOXEL.values()), "units": (MICROMETER,) * 3, "axis_labels": ("z", "y", "x")}
    images: list[LayerData] = []
    for scene, (name, (wavelength, colour)) in zip(_cells(rng), _STAINS.items(), strict=True):
        optics: dict[str, Any] = {"na": 1.2, "immersion_index": 1.33, "pinhole": 1.5}
        optics |= {"wavelength": wavelength, "excitation": round(wavelength - 0.03, 3)}
        kernel = psf.confocal(**optics, spacing=_VOXEL, shape=(21, 41, 41))
        light = np.maximum(scipy.signal.fftconvolve(scene, kernel, "same"), 0)[4:-4, 12:-12, 12:-12]
        pixels = (100 + 4 * rng.poisson(40 * light / light.max() + 0.3)).astype(np.uint16)
        look = {"colormap": colour, "blending": "additive", "contrast_limits": (100, 300)}
        told = {"axes": "ZYX", "optics": [{"kind": "confocal", **optics}]}
        images.append((pixels, {"name": name, "metadata": {SOURCE_KEY: told}, **look, **place}, "image"))
    return images


def _cells(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    shape, stretch = (32, 184, 184), _VOXEL["Z"] / _VOXEL["X"]
    z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]

    def distance(centre: np.ndarray) -> np.ndarray:
        return np.sqrt((stretch * (z - centre[0])) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)

    membranes, vesicles = np.zeros(shape), np.zeros(shape)
    for _ in range(14):
        membranes += np.exp(-(((distance(rng.uniform(0, shape)) - rng.uniform(14, 34)) / 1.5) ** 2))
    for _ in range(110):
        vesicles += distance(rng.uniform(0, shape)) < rng.uniform(3, 7)
    return membranes, vesicles
