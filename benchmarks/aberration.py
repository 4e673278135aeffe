"""Stacks from aberrated microscopes, restored from their stated optics alone."""

import tempfile
import time
import tracemalloc
from itertools import product
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
from scipy import ndimage, optimize

import napari_tvdeblur as tv
from benchmarks.common import print_table, run_tables
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur.psf._pupil import Aberration, Microscope, aberrated_psf

VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}
OIL = "na=1.3,wavelength=0.52,immersion_index=1.515"
CASES = ("ideal", "in_water", "wrong_oil", "real_bead", "thick_widefield", "thick_confocal")
EMBRYO = "widefield:na=1.4,wavelength=0.542,immersion_index=1.518"


class Stack(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    optics: str
    spacing: dict

    def restored(self, **options):
        return tv.restore(self.image, self.optics, axes="ZYX", spacing=self.spacing, **options)

    def upside_down(self):
        return self._replace(image=self.image[::-1], truth=self.truth[::-1])

    def gain(self, restored):
        """ISNR at the best brightness and offset, and at the best shift of up to a voxel."""
        inner = (slice(1, -1),) * 3
        truth = self.truth[inner].ravel()

        def unexplained(shift):
            moved = ndimage.shift(restored, np.clip(shift, -1, 1), order=1, mode="nearest")
            return 1 - np.corrcoef(moved[inner].ravel(), truth)[0, 1] ** 2

        options = {"initial_simplex": np.r_[np.zeros((1, 3)), -0.4 * np.eye(3)], "maxfev": 50}
        share = optimize.minimize(unexplained, np.zeros(3), method="Nelder-Mead", options=options).fun
        return 10 * np.log10(np.mean((self.image[inner].ravel() - truth) ** 2) / (share * truth.var()))


def filaments(rng, shape):
    """Thin, bent lines that go on beyond the sides."""
    scene = np.zeros(shape)
    for _ in range(int(np.prod(shape) / 7000)):
        heading = ndimage.gaussian_filter1d(rng.normal(size=(300, 3)), 60, axis=0)
        steps = 0.4 * heading / np.linalg.norm(heading, axis=1, keepdims=True) * (0.2, 1, 1)
        path = (rng.uniform(0, shape) + np.cumsum(steps, axis=0)).T
        inside = ((path >= 0) & (shape > path.T).T).all(axis=0)
        np.add.at(scene, tuple(path[:, inside].astype(int)), rng.uniform(0.3, 1))
    return ndimage.gaussian_filter(scene, (0.4, 0.8, 0.8))


def recorded(scene, optics, *aberrations, photons=2000, seed=0):
    """With several `aberrations`, they hold at even steps from the first plane to the last."""
    microscope, voxel = Microscope.of(GivenPsf(optics).typed()), tuple(VOXEL.values())
    psfs = [aberrated_psf(microscope, each, voxel, (31, 65, 65)) for each in aberrations or [Aberration()]]
    weights = np.eye(len(psfs))[:, :, None, None]
    blur = Blur.varying(psfs, weights, scene.shape) if len(psfs) > 1 else Blur.uniform(psfs[0])
    beyond = Blur.within(blur, (-15, 0, 0), np.add(scene.shape, (30, 0, 0)).tolist())
    light = beyond.apply(np.pad(scene, ((15, 15), (0, 0), (0, 0)))[None])[0, 15:-15]
    scale = photons / light.max()
    counts = np.random.default_rng(seed).poisson(np.maximum(scale * light, 0) + 20)
    return Stack(counts + 100.0, scale * scene + 120, optics, VOXEL)


def stored_stack(data, name):
    with np.load(data / "cases" / f"aberration_{name}.npz") as stored:
        spacing = dict(zip("ZYX", stored["spacing"].tolist(), strict=True))
        stack = Stack(stored["image"], stored["truth"].astype(float), str(stored["optics"]), spacing)
        psfs = stored["psfs"]
    # The truths were stored in 16 bits, and their brightest voxels wrapped around. The true PSF shows which.
    rough = tv.restore(stack.image, psfs[len(psfs) // 2], spacing=spacing).image
    return stack._replace(truth=stack.truth + 2**16 * np.maximum(np.round((1.1 * rough - stack.truth) / 2**16), 0))


def stored(data):
    rows = []
    for name in CASES:
        stack = stored_stack(data, name)
        runs = (stack, None), (stack, "auto"), (stack.upside_down(), "auto")
        rows.append([f"`{name}`", *(each.gain(each.restored(aberration=how).image) for each, how in runs)])
    print_table(["Case", "As stated", "Fitted", "Fitted, upside down"], rows)


def unseen(data):
    """Scenes that played no part in choosing the constants."""
    kinds = {"widefield": "", "confocal": ",excitation=0.488", "lightsheet": ",thickness=3"}
    kinds["spinning_disk"] = ",excitation=0.488,pinhole_spacing=5"
    rows = []
    for seed, (kind, amount) in enumerate(product(kinds, (0, -0.09)), start=100):
        scene, optics = filaments(np.random.default_rng(seed), (24, 64, 64)), f"{kind}:{OIL}{kinds[kind]}"
        stack = recorded(scene, optics, Aberration(amount, 0.85), seed=seed)
        gains = (stack.gain(stack.restored(aberration=how).image) for how in (None, "auto"))
        rows.append([kind.replace("_", " "), f"{amount / 0.52:.2f}", *gains])
    print_table(["Microscope", "Spherical aberration in wavelengths", "As stated", "Fitted"], rows)


def cost(data):
    def seconds(work):
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    embryo, thick = tv.load(data / "microscopy" / "embryo_fitc.ome.tif"), stored_stack(data, "thick_widefield")
    given = {"weight": 0.03, "prior": "blend", "noise": "gaussian", "texture": False}
    # A file's result is lazy, so with a given weight nothing is done but to make the PSF and to measure the noise.
    fit = seconds(lambda: tv.restore(embryo, EMBRYO, **given)) - seconds(
        lambda: tv.restore(embryo, EMBRYO, aberration=None, **given)
    )
    whole = seconds(lambda: np.asarray(tv.restore(embryo, EMBRYO).image))
    varying = seconds(thick.restored) / seconds(lambda: thick.restored(varying=False))
    rows = [["Time of the fit, over the rest of the embryo's run", fit / (whole - fit)]]
    rows.append(["Time of a varying run, over a uniform one", varying])
    rows.append(["Memory of a varying run, at ten times the volumes", peak_memory(thick, 20) / peak_memory(thick, 2)])
    print_table(["Cost", "Ratio"], rows)


def peak_memory(stack, count):
    series = da.from_array(stack.image)[None].repeat(count, 0).rechunk({0: 1})
    options = {"axes": "TZYX", "spacing": stack.spacing, "weight": 0.002, "texture": False, "max_iter": 5}
    result = tv.restore(series, stack.optics, **options)
    with tempfile.TemporaryDirectory() as folder:
        tracemalloc.start()
        tv.save(result, Path(folder) / "result.ome.zarr")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak


if __name__ == "__main__":
    run_tables(__doc__, (stored, unseen, cost))
