"""Blind deblurring with no option given: real shake, night, long paths, print, false alarms and speed."""

import csv
import time

import numpy as np
from PIL import Image
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import shaken
from benchmarks.common import add_noise, parser, photos, print_table, read_picture
from benchmarks.shaken import aligned_psnr, by_day, by_night, shot
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.blind import NoBlurFoundError
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import run_request


def blind(image):
    """What ``tvdeblur blind`` makes of the image, and the kind of blur. A refused image stays as it is."""
    try:
        result = run_request(
            Request(Recipe("blind", METHODS["blind"].defaults), (Dataset(image, "YXS"[: image.ndim]),))
        )
    except NoBlurFoundError:
        return image, "none"
    return np.asarray(result.image), result.estimates[0].kind


def gain(light, psf, seed=0, border=30):
    truth, image = shot(light, psf, seed)
    return aligned_psnr(truth, blind(image)[0], border) - aligned_psnr(truth, image, border)


def print_gains(name, gains):
    print_table([name, "Mean gain", "Each"], [[len(gains), np.mean(gains), ", ".join(f"{g:.1f}" for g in gains)]])


def koehler(data):
    folder, rows = data / "koehler", []
    for row in csv.DictReader((folder / "scores.csv").read_text().splitlines()):
        image = read_picture(folder / row["shot"], "RGB").astype(np.uint8)
        truth = read_picture(folder / f"truth{row['shot'][6]}.jpg", "RGB")
        before, after = (aligned_psnr(truth, each, 80, gain=True) for each in (image, blind(image)[0]))
        rows.append([row["shot"], float(row["blurred"]), before, float(row["pmp"]), after])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    print_table(["Shot", "Input, as listed", "Input, as scored here", "PMP, as listed", "Ours"], rows)


def kinds(data):
    paths, rng = shaken.levin_kernels(data), np.random.default_rng(11)
    makers = {
        "motion": lambda _: tv.psf.motion(rng.uniform(7, 45), rng.uniform(0, 180)),
        "defocus": lambda _: tv.psf.disk(rng.uniform(2.5, 12)),
        "shake": lambda number: paths[(number + 3) % len(paths)],
    }
    rows = []
    for kind, make in makers.items():
        images = (shot(by_day(photo), make(n), n)[1] for n, photo in enumerate(photos(data, "RGB").values()))
        found = [each.kind if each.detected else "none" for each in map(tv.estimate_blur, images)]
        rows.append([kind, *(found.count(each) for each in (*makers, "none"))])
    print_table(["Blur", *(f"Found as {kind}" for kind in makers), "Not found"], rows)


def false_alarms(data):
    colour, grey = (list(photos(data, mode).values()) for mode in ("RGB", "L"))
    frames = [np.asarray(Image.open(path)) for path in sorted((data / "fmd" / "raw").iterdir())]
    cases = [np.load(path) for path in sorted((data / "cases").glob("*.npz"))]
    bundled = ["camera", "astronaut", "coins", "text", "page", "brick", "moon", "coffee", "chelsea", "rocket", "grass"]
    groups = {
        "Sharp photos": [photo.astype(np.uint8) for photo in colour],
        "With noise of 10, 25 or 50": [add_noise(photo, (10, 25, 50)[n % 3]) for n, photo in enumerate(grey)],
        "Sharp, at night": [shot(by_night(photo, n), np.ones((1, 1)))[1] for n, photo in enumerate(colour[::2])],
        "scikit-image's pictures": [getattr(pictures, name)() for name in bundled],
        "FMD frames": frames,
        "Flawed frames": [case["image"] for case in cases if case["image"].ndim == 2],
    }
    rows = []
    for name, images in groups.items():
        start = time.process_time()
        found = [tv.estimate_blur(image) for image in images]
        seconds = (time.process_time() - start) / len(images)
        # Most flawed frames did pass through soft optics. `no_optics` measures what undoing those gains.
        found = [each for each in found if (name, each.kind) != ("Flawed frames", "soft")]
        alarms = f"{sum(each.detected for each in found)} of {len(images)}"
        rows.append([name, alarms, max(each.confidence for each in found), seconds])
    print_table(["Images", "False alarms", "Highest confidence", "Seconds each"], rows)


def night(data):
    paths, scenes = shaken.levin_kernels(data, 1.3), enumerate(photos(data).values())
    print_gains("Night photos", [gain(by_night(photo, n), paths[n % len(paths)], n) for n, photo in scenes])


def long_paths(data):
    paths = [shaken.random_path(95, 0), shaken.enlarged(shaken.levin_kernels(data)[3], 3.5)]
    scenes = zip(shaken.large_photos(data), paths, strict=False)
    print_gains("4 megapixels, 95 px", [gain(by_day(photo), path, border=80) for photo, path in scenes])


def text(data):
    paths = shaken.levin_kernels(data)
    blurs = {"defocus": tv.psf.disk(5), "motion": tv.psf.motion(21, 30), "shake": paths[3], "short shake": paths[1]}
    rows = [
        [name, *(gain(shaken.page(paper=paper, seed=5), psf) for paper in (0.8, 1.0, 1.1))]
        for name, psf in blurs.items()
    ]
    print_table(["Print", "Grey paper", "White paper", "Overexposed by 10 %"], rows)


def speed(data):
    small = read_picture(data / "koehler" / "Blurry1_1.png", "RGB").astype(np.uint8)
    large = np.pad(small, [(1100, 1100), (1600, 1600), (0, 0)], "wrap")
    tv.estimate_blur(small[:200, :200])
    rows = []
    for image in (small, large):
        start = time.process_time()
        tv.estimate_blur(image)
        rows.append([f"{image.shape[1]} × {image.shape[0]}", time.process_time() - start])
    print_table(["Photo", "Seconds to estimate"], rows)


PARTS = {part.__name__: part for part in (koehler, kinds, false_alarms, night, long_paths, text, speed)}

if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    asked = arguments.parse_args()
    for part in asked.only:
        PARTS[part](asked.data)
