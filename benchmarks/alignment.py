"""Channels, planes and frames that lie apart, on generated scenes and on one real movie."""

import time
from functools import partial
from timeit import repeat

import numpy as np
import tifffile
from scipy import fft, ndimage

import napari_tvdeblur as tv
from benchmarks.aberration import VOXEL, filaments, recorded
from benchmarks.common import isnr, print_table, run_tables, spread
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.calibration.aligning import fitted_moves
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request

CONFOCAL = "confocal:na=1.4,wavelength=0.52,excitation=0.488,immersion_index=1.518"
SCENES = 4


def spots(places, heights, shape, width=1.2):
    """Gaussians at exact places."""
    along = [
        np.exp(-0.5 * ((np.arange(n) - own[:, None]) / width) ** 2) for n, own in zip(shape, places.T, strict=True)
    ]
    return np.einsum("n,ny,nx->yx" if len(shape) == 2 else "n,nz,ny,nx->zyx", heights, *along, optimize=True)


def two_channels(random, shape, shift, stretch=0.0, count=80, width=1.2, peak=200):
    """The light of the same spots. In the second channel they are moved by `shift`, and outward by `stretch`."""
    places, heights = random.uniform(0, shape, (count, len(shape))), peak * random.uniform(0.3, 1, count)
    outward = (places - (np.array(shape) - 1) / 2) * (np.arange(len(shape)) >= len(shape) - 2)
    return np.stack([spots(each, heights, shape, width) for each in (places, places + shift + stretch * outward)])


def moved(image, shift):
    """Exactly, as if it wrapped around."""
    return fft.ifftn(ndimage.fourier_shift(fft.fftn(image), shift)).real


def wobbling(random, light, size):
    shifts = random.normal(0, size, (len(light), 2))
    shifts -= shifts.mean(axis=0)
    return np.array([moved(*each) for each in zip(light, shifts, strict=True)]), shifts


def counted(random, light):
    return random.poisson(np.maximum(light, 0) + 5).astype(np.float32)


def pearson(pair):
    inner = np.asarray(pair)[(slice(None), *[slice(3, -3)] * (pair.ndim - 1))]
    return np.corrcoef(inner.reshape(2, -1))[0, 1]


def channels(_):
    rows, shape, options = [], (20, 96, 96), {"axes": "CZYX", "spacing": VOXEL, "aberration": None}
    for seed in range(SCENES):
        shift, random = np.random.default_rng(seed).uniform(0.6, 1.5, 3), np.random.default_rng(seed)
        together, apart = (
            counted(random, two_channels(np.random.default_rng(seed), shape, each, width=1.4)) for each in (0, shift)
        )
        never, left = (tv.restore(each, CONFOCAL, **options) for each in (together, apart))
        aligned = tv.restore(apart, CONFOCAL, align_channels=True, **options)
        beads = Dataset(counted(random, two_channels(random, shape, shift, count=30, peak=1000)), "CZYX")
        offset = counted(random, two_channels(random, shape, shift + np.array([0, 0, 1.5])))
        kept = tv.denoise(offset, axes="CZYX", align_channels=beads).image
        left_over = tv.denoise(kept, weight=0, axes="CZYX", align_channels=True).shifts["C"][1]
        rows.append(
            [
                *(pearson(each.image) for each in (never, left, aligned)),
                np.abs(aligned.shifts["C"][1] - shift).max(),
                left_over[2],
            ]
        )
    header = ["Pearson's r, never apart", "Left apart", "Aligned", "Error of the shift", "An offset of 1.5, with beads"]
    print_table(header, [list(map(spread, np.transpose(rows)))])


def vesicles(random, shape):
    """Hollow spheres among spots."""
    scene = 4 * spots(random.uniform(0, shape, (40, 3)), random.uniform(0.3, 1, 40), shape, 0.8)
    for _ in range(6):
        offsets = np.indices(shape).T - random.uniform(0.15, 0.85, 3) * shape
        scene += np.exp(-0.5 * (np.linalg.norm(offsets * (3, 1, 1), axis=-1).T - random.uniform(6, 13)) ** 2)
    return scene


def planes(_):
    rows, inner = [], np.s_[:, 6:-6, 6:-6]
    for scene in (vesicles, filaments):
        found = []
        for random in map(np.random.default_rng, range(SCENES)):
            stack = recorded(scene(random, (20, 96, 96)), CONFOCAL, photons=1e7)
            light, truth = ((each - 120) * 2e-5 for each in (stack.image, stack.truth))
            steady, shaky = (
                stack._replace(image=counted(random, each)) for each in (light, wobbling(random, light, 0.7)[0])
            )
            results = [steady.restored(), shaky.restored(align_planes=False), shaky.restored()]
            gains = (isnr(truth[inner] + 5, steady.image[inner], each.image[inner]) for each in results)
            found.append([*gains, bool(results[0].shifts)])
        *gains, moved_in_vain = np.transpose(found)
        rows.append([scene.__name__, *map(spread, gains), int(moved_in_vain.sum())])
    print_table(["Scene", "Steady", "Wobbling, left so", "Aligned", "Steady stacks moved"], rows)


def frames(data):
    rows = []
    for name, shape in (("2-D", (160, 160)), ("3-D", (16, 80, 80))):
        errors = []
        for seed in range(SCENES):
            random = np.random.default_rng(seed)
            drift = np.cumsum(random.normal(0.3, 0.6, (24, len(shape))) * (0.3, 1, 1)[-len(shape) :], axis=0)
            places, heights = random.uniform(-10, np.add(shape, 10), (150, len(shape))), random.uniform(5, 20, 150)
            movie = counted(random, [spots(places + each - drift[0], heights, shape, 1.5) for each in drift])
            found = tv.denoise(movie, weight=0, axes="TZYX"[:1] + "ZYX"[-len(shape) :], align_frames=True).shifts["T"]
            errors.append(np.linalg.norm(found - (drift - drift[0]), axis=1).max())
        rows.append([f"Faint spots, {name}", spread(errors)])
    raw, theirs = (tifffile.imread(data / "movies" / f"pc12_{each}.tif") for each in ("drift", "stackreg"))
    ours = tv.denoise(raw, weight=0, axes="TYX", align_frames=True).image
    print_table(["Movie", "Most drift left, in pixels"], rows)
    likeness = [
        np.mean([np.corrcoef(each[20:-20, 20:-20].ravel(), own[0, 20:-20, 20:-20].ravel())[0, 1] for each in own[1:]])
        for own in (raw, theirs, ours)
    ]
    print_table(
        ["`pc12`: correlation with the first frame, raw", "StackReg", "Ours"], [[f"{each:.3f}" for each in likeness]]
    )


def cost(_):
    rows, random = [], np.random.default_rng(0)
    for shape, psf in (((256, 256), None), ((24, 96, 96), None), ((24, 96, 96), CONFOCAL), ((32, 256, 256), CONFOCAL)):
        axes, image = "C" + "ZYX"[-len(shape) :], counted(random, two_channels(random, shape, 0, count=200))
        request = Request(Recipe("restore", METHODS["restore"].defaults), (Dataset(image, axes),))
        works = (
            partial(fitted_moves, request, request.images[0], None),
            partial(tv.restore, image, psf, axes=axes, spacing=VOXEL),
        )
        seconds = [min(repeat(work, timer=time.process_time, repeat=2, number=1)) for work in works]
        rows.append(
            [" × ".join(map(str, image.shape)), "deblurred" if psf else "denoised", f"{seconds[0] / seconds[1]:.1%}"]
        )
    print_table(["Image", "Run", "Share that looks for shifts"], rows)


if __name__ == "__main__":
    run_tables(__doc__, (channels, planes, frames, cost))
