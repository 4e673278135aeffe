"""Whether plates and batches cost time in proportion to their size, and what an Imaris file costs beside h5py."""

import contextlib
import io
import json
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import napari_tvdeblur as tv
from benchmarks.common import print_table
from napari_tvdeblur._cli import main
from tests.files.makers import counts, well_names, write_folder_plate, write_imaris, write_zarr_plate

# The images are tiny and the weight is zero, so that the cost around each image is all that is measured.
PIXELS = counts(8, 8)
RECIPE = {"format": "napari-tvdeblur-recipe", "format_version": 3, "method": "denoise", "options": {"weight": 0}}
# How it is written, its wells, the fields in each, and whether every file is an input of its own.
CASES = {
    "OME-Zarr plate": (write_zarr_plate, 384, 9, False),
    "Plate as a folder of TIFF files": (write_folder_plate, 384, 9, False),
    "Batch of TIFF files": (write_folder_plate, 200, 100, True),
}
VOLUME, CHUNK = (1, 64, 1024, 1024), (16, 256, 256)


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def seconds_per_image(write, wells, fields, is_batch):
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name), contextlib.redirect_stderr(io.StringIO()):
        Path("recipe.json").write_text(json.dumps(RECIPE))
        write(Path("plate"), well_names(wells), fields, PIXELS)
        batch = ["run", "recipe.json", "plate", "--output-dir", "out"]
        plate = ["denoise", "plate", "out/a.tif", "--weight", "0", "--series", "all"]
        seconds = cpu_seconds(lambda: main(batch if is_batch else plate))
        assert len(list(Path("out").iterdir())) == wells * fields
    return seconds / (wells * fields)


def imaris_row():
    with tempfile.TemporaryDirectory() as folder:
        pixels = np.random.default_rng(0).poisson(50, VOLUME).astype(np.uint16)
        path = write_imaris(Path(folder, "a.ims"), pixels, chunks=CHUNK, compression="gzip", compression_opts=2)
        with h5py.File(path) as file:
            stored = file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"]
            least = cpu_seconds(lambda: stored[tuple(map(slice, VOLUME[1:]))])
        whole, by_plane = tv.load(path).data, tv.load(path).data
        ours = cpu_seconds(whole.compute), cpu_seconds(lambda: [plane.compute() for plane in by_plane])
    return [least, *(each / least for each in ours)]


if __name__ == "__main__":
    print_table(["CPU seconds of h5py", "Ours ÷ h5py, at once", "Plane by plane"], [imaris_row()])
    rows = []
    for name, (write, wells, fields, is_batch) in CASES.items():
        _, small, large = (seconds_per_image(write, n, fields, is_batch) for n in (1, wells // 10, wells))
        rows.append([name, f"{wells * fields:,}", 1000 * large, large / small])
    print_table(["Input", "Images", "CPU ms for each", "Ratio to that in a tenth of them"], rows)
