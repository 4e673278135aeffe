"""Time-lapses: what the frames gain from each other, and whether events keep their light."""

import time
import tracemalloc

import dask.array as da
import numpy as np
import tifffile
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import isnr, print_table, run_tables
from benchmarks.flawed import cells
from napari_tvdeblur._stacks.compute import stream

TUNED, UNSEEN = ("lysosomes_1", "lysosomes_5", "hela", "nuclei"), ("lysosomes_3",)
PHOTONS = (8, 60, 400)


def read(data, name):
    return tifffile.imread(next((data / "movies").glob(f"{name}.*"))).astype(np.float32)


def with_peak(movie, photons):
    light = np.maximum(movie - np.quantile(movie, 0.01), 0)
    return light * photons / np.quantile(light, 0.9995)


def drifting(random, frames=16, edge=96, step=(0.3, -0.2)):
    """Cells from 0 to about 1 that move by that `step` in each frame."""
    rim = int(np.abs(step).max() * frames) + 1
    scene = ndimage.gaussian_filter(cells(random, (edge + 2 * rim,) * 2), 0.7)
    moved = [ndimage.shift(scene, np.multiply(step, t), order=1) for t in range(frames)]
    return np.stack(moved)[:, rim:-rim, rim:-rim]


def flash_shares(random, background, height, width, **options):
    """The share of a flash's light that stays in its frame, and that which is in the next or the one before."""
    places = [(t, y, x) for t, (y, x) in zip(range(3, 21, 2), 20 + 28 * np.array(list(np.ndindex(3, 3))), strict=True)]
    flashes = np.zeros((24, 96, 96))
    flashes[tuple(np.transpose(places))] = 2 * np.pi * width**2 * height * background
    flashes = ndimage.gaussian_filter(flashes, (0, width, width))
    scene = background * (1 + 0.5 * drifting(random, 24, step=(0.1, 0)))
    gained = tv.restore(random.poisson(scene + flashes), None, axes="TYX", **options).image - scene
    reach = round(2.5 * width)

    def light(movie, lag):
        return sum(movie[t + lag, y - reach : y + reach + 1, x - reach : x + reach + 1].sum() for t, y, x in places)

    return np.array([light(gained, 0), max(light(gained, 1), light(gained, -1))]) / light(flashes, 0)


def timed(image, psf=None, **options):
    start = time.perf_counter()
    return tv.restore(image, psf, **options).image, time.perf_counter() - start


def photon_noise(data):
    rows = []
    for name in (*TUNED, *UNSEEN):
        for photons in PHOTONS:
            truth = with_peak(read(data, name), photons)
            image = np.random.default_rng(1).poisson(truth)
            alone, seconds = timed(image, axes="TYX", temporal=False)
            helped, longer = timed(image, axes="TYX")
            gains = [isnr(truth, image, each) for each in (alone, timed(image, axes="ZYX")[0], helped)]
            light = np.abs(helped.sum(axis=(1, 2)) / image.sum(axis=(1, 2)) - 1).max()
            rows.append([f"`{name}`", photons, *gains, gains[2] - max(gains[:2]), f"{light:.1%}", longer / seconds])
    titles = ["Frames alone", "Time as depth", "`restore`", "Lead", "Worst error in a frame's light", "Time ratio"]
    print_table(["Movie", "Peak photons", *titles], rows)


def others(data):
    random, psf, rows = np.random.default_rng(1), tv.psf.gaussian(1.5), []
    tennis, slow = read(data, "tennis"), with_peak(read(data, "lysosomes_1"), 60)
    large = 1 + 20 * drifting(random, 48, 512)
    volumes = 30 * np.stack([drifting(np.random.default_rng(z // 3), 8, 64) for z in range(12)], axis=1)
    volumes = ndimage.gaussian_filter1d(volumes, 1, axis=1)
    for name, truth, image, blur, axes in (
        ("`tennis`, σ = 25", tennis, random.normal(tennis, 25), None, "TYXS"),
        ("`lysosomes_1`, 60 photons, 2-D PSF", slow, random.poisson(ndimage.convolve(slow, psf[None])), psf, "TYX"),
        ("48 drifting frames of 512 × 512", large, random.poisson(large), None, "TYX"),
        ("Drifting volumes, 30 photons", volumes, random.poisson(volumes), None, "TZYX"),
    ):
        (alone, seconds), (helped, longer) = (timed(image, blur, axes=axes, temporal=on) for on in (False, "auto"))
        rows.append([name, isnr(truth, image, alone), isnr(truth, image, helped), longer / seconds])
    print_table(["Case", "Frames alone", "`restore`", "Time ratio"], rows)


def calcium(data):
    """Every other row and column is restored, and compared with the rows between them."""
    movie = read(data, "calcium")
    seen, between = movie[:, :-2:2, ::2], movie[:, 1:-3:2, ::2]

    def error(restored):
        return float(np.sqrt(np.mean(((restored[:, :-1] + restored[:, 1:]) / 2 - between) ** 2)))

    widths = [(t, s, s) for t in (0, 1, 2, 3, 5, 8) for s in (0.5, 0.8, 1.2, 1.7, 2.5, 3.5)]
    results = [seen, *(tv.restore(seen, None, axes="TYX", temporal=on).image for on in (False, "auto"))]
    best = min(error(ndimage.gaussian_filter(seen, width)) for width in widths)
    print_table(
        ["`calcium`: rms error of the input", "Frames alone", "`restore`", "Best Gaussian"],
        [[*map(error, results), best]],
    )


def memory(_):
    peaks = []
    for frames in (64, 640):
        lazy = da.random.default_rng(0).poisson(10, (frames, 128, 128), chunks=(1, -1, -1))
        image = tv.restore(lazy, None, axes="TYX", temporal=True).image
        tracemalloc.start()
        stream(image, lambda *_: None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print_table(["Peak MB for 64 frames", "For 640"], [[peak / 1e6 for peak in peaks]])


def flashes(_):
    rows = []
    for background, height, width in ((3, 5, 1.5), (10, 3, 1.5), (10, 6, 1.0), (10, 3, 2.5), (50, 3, 1.5)):
        alone, helped = (
            flash_shares(np.random.default_rng(2), background, height, width, temporal=on) for on in (False, True)
        )
        rows.append([background, height, width, *(f"{share:.0%}" for share in (alone[0], *helped))])
    print_table(
        ["Background photons", "Flash over background", "Its σ in pixels", "Kept, frames alone", "Kept", "Leaked"], rows
    )


if __name__ == "__main__":
    run_tables(__doc__, (photon_noise, others, calcium, flashes, memory))
