"""What a user waits for: `restore` with no settings, against the last release in the same run.

The release is taken from this repository's history. Each case runs in a process of its own, on Linux.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache, partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from PIL import Image

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, filaments, recorded
from benchmarks.common import print_table, run_tables, spread
from benchmarks.pairs import stored_pairs
from benchmarks.speed import mosaics

RELEASE = "fe27738"
ROOT = Path(__file__).resolve().parents[1]
SMALL = ("motion/picassoBlurImage.png", "motion/flower.jpg", "motion/fishes.jpg", "shake/postcard.png")
EMBRYO = {"psf": "widefield:na=1.4,wavelength=0.654,immersion_index=1.518"}
FINE_STACK = (104, 356, 336)
REPEATS = 2
# The first call, on a corner, leaves compilation out of the time. `getrusage` would count the parent's memory too.
TIMED = """
import json, re, sys, time, warnings, numpy as np, napari_tvdeblur as tv
warnings.simplefilter("ignore")
image, options = np.load(sys.argv[1]), json.loads(sys.argv[2])
tv.restore(image[:16, :64, :64] if options and image.ndim == 3 else image[:256, :256], **options)
start = time.perf_counter()
tv.restore(image, **options)
print(time.perf_counter() - start, re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1])
"""


@cache
def released_tree():
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name, filter="data")
    return folder


def cost(image, options, tree=ROOT, **environment):
    """Seconds, and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(case := Path(folder, "case.npy"), image)
        command = [sys.executable, "-c", TIMED, case, json.dumps(options)]
        printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree / "src")} | environment)
    return np.array(printed.split(), float)


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture)


def small_photos(data):
    return "Four shaken photos of about 0.4 megapixels", [(pixels(data / name), {}) for name in SMALL]


def large_photo(data):
    return "`czla_1.jpg`, 9 megapixels", [(pixels(data / "motion" / "czla_1.jpg"), {})]


def with_noise(scene, sigma):
    noisy = scene + sigma * np.random.default_rng(0).standard_normal(scene.shape, np.float32)
    return np.clip(noisy.round(), 0, 255).astype(np.uint8)


def noisy_photo(data):
    return "12 megapixels that are only noisy, and sharp to the pixel", [(with_noise(next(mosaics(data)), 8), {})]


def soft_photo(data):
    with Image.open(sorted((data / "photos").glob("*.png"))[3]) as picture:
        scene = np.asarray(picture.resize((4000, 3000), Image.Resampling.LANCZOS))
    return "The same, but soft, as an enlarged photo is", [(with_noise(scene, 10), {})]


def camera_photo(data):
    crops = cycle(map(pixels, sorted((data / "camera").glob("cc_d800*_noisy.*"))))
    mosaic = np.vstack([np.hstack(list(islice(crops, 8))) for _ in range(6)])
    return "The same, from crops with a real camera's noise", [(mosaic[:3000, :4000], {})]


def fine_stack(data):
    """The shared crop is small, so it is mirrored to the size of a usual stack."""
    crop = tv.load(data / "microscopy" / "embryo_cy3.ome.tif")
    stack = np.pad(np.asarray(crop.data), [(0, n) for n in FINE_STACK], "symmetric")[tuple(map(slice, FINE_STACK))]
    return "A widefield stack of 104×356×336 at 65 nm", [(stack, EMBRYO | {"spacing": crop.spacing})]


def confocal_plane(data):
    pair = stored_pairs(data)["confocal_axon"]
    plane = np.pad(pair.image, [(0, 2048)] * 2, "symmetric")[:2048, :2048]
    return "A real confocal image, mirrored to 2048²", [
        (plane, {"psf": pair.optics, "spacing": dict.fromkeys("YX", pair.pixel)})
    ]


def confocal_stack(_):
    stack = recorded(
        filaments(np.random.default_rng(7), (48, 256, 256)), f"confocal:{OIL},excitation=0.488", photons=200
    )
    return "A simulated confocal stack of 48×256×256", [(stack.image, {"psf": stack.optics, "spacing": stack.spacing})]


def best_costs(run):
    """Now, of the release, and with SciPy's FFT. They take turns, since the machine's speed drifts."""
    ways = (
        partial(cost, *run),
        partial(cost, *run, Path(released_tree().name)),
        partial(cost, *run, TVDEBLUR_FFT="scipy"),
    )
    return np.min([[way() for way in ways] for _ in range(REPEATS)], axis=0)


def table(case):
    def compare(data):
        name, runs = case(data)
        now, released, with_scipy = np.swapaxes(list(map(best_costs, runs)), 0, 1)
        ratios = released[:, 0] / now[:, 0], now[:, 1] / released[:, 1], with_scipy[:, 0] / now[:, 0]
        header = ["Case", "Seconds", "Times faster", "Memory, over the release's", "Time with SciPy's FFT, over ours"]
        print_table(header, [[name, spread(now[:, 0], 1), *(spread(each, geometric=True) for each in ratios)]])

    compare.__name__ = case.__name__
    return compare


if __name__ == "__main__":
    run_tables(
        __doc__,
        map(
            table,
            (
                small_photos,
                large_photo,
                noisy_photo,
                soft_photo,
                camera_photo,
                fine_stack,
                confocal_plane,
                confocal_stack,
            ),
        ),
    )
