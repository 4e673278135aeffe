"""The cost that is told beforehand beside that of the run itself, and the peak memory under a cap. Not on Windows."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import napari_tvdeblur as tv
from benchmarks.common import parser, print_table
from napari_tvdeblur._cli.commands import PROGRAM_BYTES
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.psfs import restoring_recipe
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.recipes.recipe import Request

WIDEFIELD = "widefield:na=1.4,wavelength=0.654,immersion_index=1.518"
CONFOCAL = "confocal:na=1.4,wavelength=0.579,immersion_index=1.518"
# The file, the size that it is mirrored to, the PSF, and a tight cap.
CASES = {
    "photo": ("camera/cc_d800_iso3200_1_noisy.png", (2000, 3000, 3), "auto", "900MB"),
    "blurred photo": ("photos/kodim05.png", (2000, 3000, 3), "motion:25,30", "500MB"),
    "movie": ("movies/calcium.ome.tif", (48, 768, 768), "none", "600MB"),
    "widefield": ("microscopy/embryo_cy3.ome.tif", (40, 300, 300), WIDEFIELD, "3GB"),
    "confocal": ("vendor/xyz__multiple_images.czi", (32, 640, 640), CONFOCAL, "700MB"),
}


def mirrored(source, shape, folder):
    image = tv.load(source)
    axes = "".join(letter for letter, n in zip(image.axes, image.data.shape, strict=True) if n > 1)
    pixels = np.squeeze(np.asarray(image.data))
    pixels = pixels[(0,) * (pixels.ndim - len(shape))][tuple(map(slice, shape))]
    pixels = np.pad(pixels, [(0, n - m) for n, m in zip(shape, pixels.shape, strict=True)], "symmetric")
    if axes.endswith("S"):
        tifffile.imwrite(path := folder / "input.tif", pixels, photometric="rgb")
        return path
    voxel = {f"PhysicalSize{axis}": step for axis, step in image.spacing.items() if axis in "ZYX"}
    tifffile.imwrite(path := folder / "input.ome.tif", pixels, metadata={"axes": axes[-len(shape) :], **voxel})
    return path


def command(source, psf, *flags):
    """The report, and the peak memory in bytes."""
    output = source.with_name("output.ome.zarr")
    arguments = [sys.executable, "-m", "napari_tvdeblur", "restore", source, output, "--psf", psf, "--overwrite"]
    with subprocess.Popen([*arguments, "--json", *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        report = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, "the command failed"
    return json.loads(report), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def row(data, name, capped):
    file, shape, psf, cap = CASES[name]
    flags, cap = (["--memory", cap], cap) if capped else ([], None)
    with tempfile.TemporaryDirectory() as folder:
        source = mirrored(data / file, shape, Path(folder))
        recipe, machine = restoring_recipe(psf, METHODS["restore"].defaults), Machine.checked(memory=cap)
        guess = effort(Request(recipe, (tv.load(source),), machine=machine.holding(PROGRAM_BYTES))).seconds
        told, (ran, peak) = command(source, psf, "--dry-run", *flags)[0], command(source, psf, *flags)
    size, seconds = " × ".join(map(str, shape)), ran["seconds"]
    times = [round(seconds), guess / seconds, told["seconds"] / seconds]
    return [f"{name}, {size}", cap or "none", told["tiles"], *times, told["memory_bytes"] / 1e9, peak / 1e9]


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    arguments.add_argument("--capped", action="store_true", help="run under a tight --memory")
    chosen = arguments.parse_args()
    header = ["Input", "Cap", "Tiles", "Seconds", "First guess ÷ that", "Dry run ÷ that", "GB told", "Peak GB"]
    print_table(header, [row(chosen.data, name, chosen.capped) for name in chosen.only])
