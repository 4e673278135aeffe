"""The other half of the speed check: what `restore` scores with no settings, less what the last release scores."""

import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, VOXEL, Stack, filaments, recorded
from benchmarks.common import add_noise, blur_cropped, print_table, psnr, run_tables, spread
from benchmarks.release import ROOT, released_tree
from benchmarks.shaken import aligned_psnr, by_day, random_path, shot

RESTORE = """
import pickle, sys, warnings, napari_tvdeblur as tv
warnings.simplefilter("ignore")
results = [tv.restore(image, **options).image for image, options in pickle.load(open(sys.argv[1], "rb"))]
pickle.dump(results, open(sys.argv[1], "wb"))
"""
SCENES = ("astronaut", "chelsea", "coffee", "rocket", "immunohistochemistry", "camera", "grass", "coins")


def restored(runs, tree):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "runs")).write_bytes(pickle.dumps(runs))
        subprocess.check_call([sys.executable, "-c", RESTORE, file], env=os.environ | {"PYTHONPATH": str(tree / "src")})
        return pickle.loads(file.read_bytes())


def cases():
    """By name, lists of the truth, the image, the options and the score."""
    scenes = [getattr(pictures, name)().astype(float) for name in SCENES]
    for sigma in (5, 20):
        noisy = [add_noise(scene, sigma).round().clip(0, 255).astype(np.uint8) for scene in scenes]
        yield f"Photos with noise of {sigma}", [(*pair, {}, psnr) for pair in zip(scenes, noisy, strict=True)]
    paths = [random_path(15 + 2 * k, 40 + k) for k in range(len(scenes))]
    lines = [tv.psf.motion(11 + 2 * k, 23 * k) for k in range(len(scenes))]
    discs = [tv.psf.disk(3 + k / 2) for k in range(len(scenes))]
    for name, psfs in (("Shake", paths), ("Motion", lines), ("Defocus", discs)):
        shots = [shot(by_day(scene), psf) for scene, psf in zip(scenes, psfs, strict=True)]
        yield name, [(*pair, {}, aligned_psnr) for pair in shots]
    pairs = list(map(blur_cropped, scenes, discs))
    given = zip(pairs, discs, strict=True)
    yield "A given PSF", [(truth, add_noise(image, 2), {"psf": psf}, psnr) for (truth, image), psf in given]
    for optics in (f"widefield:{OIL}", f"confocal:{OIL},excitation=0.488"):
        scene = filaments(np.random.default_rng(7), (32, 96, 96))
        stacks = [recorded(scene, optics, photons=photons) for photons in (100, 1000, 10000)]
        options = {"psf": optics, "spacing": VOXEL}
        name = f"Ideal {optics.partition(':')[0]} stacks"
        yield name, [(each, each.image, options, Stack.gain) for each in stacks]


def quality(_):
    rows = []
    for name, own in cases():
        runs = [(image, options) for _, image, options, _ in own]
        with ThreadPoolExecutor() as pool:
            both = pool.map(partial(restored, runs), (ROOT, Path(released_tree().name)))
        now, released = (
            np.array([score(truth, result) for (truth, *_, score), result in zip(own, results, strict=True)])
            for results in both
        )
        rows.append([name, len(own), spread(now - released)])
    print_table(["Case", "Images", "Decibels over the release"], rows)


if __name__ == "__main__":
    run_tables(__doc__, (quality,))
