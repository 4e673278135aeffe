"""The PSF that a result used, as a file that a later run takes."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_tvdeblur._dataset import MICROMETER, Dataset
from napari_tvdeblur._files.origins import files_behind
from napari_tvdeblur._files.output import Output
from napari_tvdeblur._files.picture_writers import PICTURE_OUTPUTS
from napari_tvdeblur._files.record import record_of_image
from napari_tvdeblur._files.saving import write
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur.psf._geometry import stacked


def psf_image(psfs: list[np.ndarray], voxel: dict[str, float], names: list[str]) -> Dataset:
    """With one channel for each."""
    depth = max(psf.ndim for psf in psfs)
    values = stacked([psf.reshape((1,) * (depth - psf.ndim) + psf.shape) for psf in psfs])
    axes = "C" * (len(psfs) > 1) + "ZYX"[-depth:]
    voxel = {axis: step for axis, step in voxel.items() if axis in axes}
    return Dataset(values, axes, voxel, units=dict.fromkeys(voxel, MICROMETER), channel_names=tuple(names))


def save_psf(result: Restoration, path: Path, overwrite: bool = False) -> None:
    """Of a blur that varies, the one at the centre."""
    source, count = result.source, len(result.psf)
    if all(psf.size == 1 for psf in result.psf):
        raise ValueError("This result was only denoised, so it has no PSF.")
    if len(result.estimates) > 1:
        raise ValueError("Each frame of this result has a blur of its own, so no PSF suits a later run.")
    if path.suffix.lower() in PICTURE_OUTPUTS:
        raise ValueError(f"A PSF needs floats, which {path.suffix} cannot hold. Save it as .ome.tif.")
    names = source.channel_names if len(source.channel_names) == count else ("",) * count
    voxel = {axis: step for axis, step in source.spacing.items() if axis in source.units}
    image = psf_image(list(result.psf), voxel, [f"{name} PSF".strip() for name in names])
    image = replace(image, files=(*source.files, *files_behind(source.data)))
    dtype = np.dtype(np.float32)
    write(Output(image, lambda: record_of_image(image), dtype, dtype, overwrite, None, None), path)
