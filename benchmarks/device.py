"""The pixels and the speed of a device beside the processor's. It fails if the pixels differ too much."""

import sys
import time
import warnings

import numpy as np
from scipy import ndimage, signal
from skimage.data import astronaut

import napari_tvdeblur as tv
from benchmarks.common import add_noise, blur_cropped, parser, print_table

VOXEL = {"Z": 0.2, "Y": 0.08, "X": 0.08}
OPTICS = {"na": 1.3, "wavelength": 0.52, "immersion_index": 1.515}
MOST_DIFFERENT = 1.0  # per cent of the usual result's standard deviation
MOST_DIFFERENT_ROUGHNESS = 3.0  # likewise; its L-BFGS takes another path if the data changes in its last digit


def stack(kind, side, **more):
    """Photon counts of blobs, and the options that restore them."""
    rng, shape = np.random.default_rng(0), (32, side, side)
    scene = ndimage.gaussian_filter(4e4 * (rng.random(shape) < 1e-3), (1, 2, 2)) + 5
    optics = OPTICS | more
    blurred = signal.fftconvolve(scene, getattr(tv.psf, kind)(**optics, spacing=VOXEL), "same")
    psf = f"{kind}:{','.join(f'{name}={value}' for name, value in optics.items())}"
    return rng.poisson(blurred.clip(0)).astype(np.uint16), {"psf": psf, "axes": "ZYX", "spacing": VOXEL}


def cases(side):
    scene = np.pad(astronaut(), [(0, 3 * side), (0, 3 * side), (0, 0)], "symmetric")[: 3 * side, : 3 * side]
    psf, confocal = tv.psf.motion(15, 30), stack("confocal", side, excitation=0.488)
    photo = add_noise(blur_cropped(scene.astype(float), psf)[1], 2)
    yield "Photo, denoised by TV", tv.denoise, add_noise(scene, 15), {}
    yield "Photo, deblurred", tv.restore, photo, {"psf": psf}
    for prior in ("tv-photon", "roughness"):
        yield "Confocal stack", tv.restore, confocal[0], confocal[1] | {"prior": prior}
    yield "Confocal stack, Richardson-Lucy", tv.richardson_lucy, *confocal
    yield "Widefield stack", tv.restore, *stack("widefield", side)


def timed(function, image, options, device):
    start = time.perf_counter()
    return function(image, **options, device=device), time.perf_counter() - start


def row(name, function, image, options, device):
    for each in ("cpu", device):  # loads the libraries and the loops
        function(image[:24, :24, :24], **options, device=each)
    (usual, seconds), (other, own) = (timed(function, image, options, each) for each in ("cpu", device))
    difference = 100 * np.sqrt(np.mean(np.square(other.image - usual.image, dtype=float))) / usual.image.std()
    weights = other.weight / usual.weight if usual.weight else 1.0
    size = " × ".join(map(str, image.shape))
    return [
        f"{name}, {size}",
        usual.settings["prior"] if usual.weight else "none",
        f"{weights:.4f}",
        f"{difference:.4f}",
        seconds,
        own,
    ]


if __name__ == "__main__":
    arguments = parser(__doc__, images=False)
    arguments.add_argument("device", nargs="?", default="gpu", help="as the option of that name")
    arguments.add_argument("--side", type=int, default=384, help="of a stack's planes, in pixels")
    chosen = arguments.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    rows = [row(*case, chosen.device) for case in cases(chosen.side)]
    print_table(
        ["Input", "Prior", "Ratio of weights", "Difference, %", "Seconds, cpu", f"Seconds, {chosen.device}"], rows
    )
    limits = (MOST_DIFFERENT_ROUGHNESS if each[1] == "roughness" else MOST_DIFFERENT for each in rows)
    sys.exit(not all(float(each[3]) <= limit for each, limit in zip(rows, limits, strict=True)))
