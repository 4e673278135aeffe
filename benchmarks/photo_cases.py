"""Photos of every kind that the choice of a blur has to tell apart, in two halves that share no scene."""

import csv
import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks import levin, shaken
from benchmarks.common import add_noise, photos, read_picture
from benchmarks.shaken import aligned_psnr, by_day, by_night, shot
from benchmarks.varying import encoded, rolled, tilted

SHAPE = (400, 496)
SHARP = ("sharp", "sharp at night", "soft")
SHARP_IN_PART = ("panned", "bokeh", "real bokeh", "stored bokeh", "stored moving", "stored panned")
BUNDLED = ("astronaut", "coffee", "chelsea", "rocket", "camera", "brick", "immunohistochemistry", "moon")


class Shot(NamedTuple):
    """An 8-bit `image`, and its `truth` in the same units. Real photos from the wild have none."""

    image: np.ndarray
    truth: np.ndarray | None = None
    border: int = 30
    free_gain: bool = False

    def psnr(self, restored):
        return aligned_psnr(self.truth, restored, self.border, self.free_gain)


class Case(NamedTuple):
    """`half` is 0 for the photos on which numbers are fitted, and 1 for those that are only reported."""

    kind: str
    name: str
    half: int
    make: Callable[[], Shot]


def scenes(data):
    """Sharp colour photos, cut to one size."""
    found = photos(data, "RGB") | {name: getattr(pictures, name)() for name in BUNDLED}
    found |= {path.stem: read_picture(path, "RGB") for path in sorted((data / "classic").glob("*512.*"))}
    real = sorted((data / "camera").glob("*_truth.*"))[::4]
    found |= {path.stem: read_picture(path, "RGB") for path in real}
    found = {name: np.dstack([each] * 3) if each.ndim == 2 else each for name, each in found.items()}
    return {name: middle(each.astype(float)) for name, each in found.items() if min(each.shape[:2]) >= 300}


def middle(scene):
    scene = scene.swapaxes(0, 1) if scene.shape[0] > scene.shape[1] else scene
    return scene[tuple(slice(max(n - own, 0) // 2, (n + own) // 2) for n, own in zip(scene.shape, SHAPE, strict=False))]


def compressed(image, quality):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=int(quality))
    return np.asarray(Image.open(file))


def any_motion(random, longest=35):
    return tv.psf.motion(random.uniform(7, longest), random.uniform(0, 180))


def any_path(random):
    return shaken.random_path(int(random.integers(11, 45)) | 1, int(random.integers(1000)))


def sharp(random, scene):
    """As it is, or noisy, compressed or enlarged."""
    image = add_noise(scene, random.choice([0, 2, 8, 25]), random.integers(1000))
    if random.random() < 0.4:
        image = middle(ndimage.zoom(image, (*[random.uniform(1.3, 3)] * 2, 1), order=3))
    image = np.uint8(np.rint(image.clip(0, 255)))
    return Shot(compressed(image, random.uniform(50, 95)) if random.random() < 0.5 else image)


def soft(random, scene):
    """As soft as a plain lens leaves it, which is no blur to undo."""
    image = add_noise(ndimage.gaussian_filter(scene, (*[random.uniform(0.7, 1.6)] * 2, 0)), random.choice([1, 3, 8]))
    image = np.uint8(np.rint(image.clip(0, 255)))
    return Shot(compressed(image, random.uniform(70, 95)) if random.random() < 0.5 else image)


def sharp_at_night(random, scene):
    return Shot(shot(by_night(scene, random.integers(1000)), np.ones((1, 1)))[1])


def uniform(random, scene, kernel, quality=None):
    psf, seed = kernel(random), random.integers(1000)
    truth, image = shot(by_day(scene), psf, seed, random.choice([1, 1.5, 3]))
    return Shot(image if quality is None else compressed(image, random.uniform(*quality)), truth)


def at_night(random, scene, paths):
    psf = paths[random.integers(len(paths))] if random.random() < 0.6 else any_path(random)
    return Shot(*shot(by_night(scene, seed := random.integers(1000)), psf, seed)[::-1])


def with_roll(random, scene):
    return Shot(rolled(random, scene, random.uniform(1.2, 2.4)), scene, 12)


def with_tilt(random, scene):
    turns, radii = random.integers(4), (random.uniform(0.6, 2.5), random.uniform(4.5, 8))
    return Shot(np.rot90(tilted(random, np.rot90(scene, turns), radii), -turns), scene, 12)


def subject_before(random, scene, kernel):
    """The photo, and where its sharp subject is. That is of any size, may touch the frame, and may be a little soft."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, n) for n in scene.shape[:2]))
    centre, radii = random.uniform(-0.45, 0.45, 2), random.uniform(0.3, 0.7, 2)
    subject = np.hypot((rows - centre[0]) / radii[0], (columns - centre[1]) / radii[1]) < 1
    light, psf = by_day(scene), kernel(random)
    padded = np.pad(light, [(n // 2, (n - 1) // 2) for n in (*psf.shape, 1)], "reflect")
    own = ndimage.gaussian_filter(light, (*[random.choice([0, 0, 0.7])] * 2, 0))
    image = encoded(random, np.where(subject[..., None], own, signal.fftconvolve(padded, psf[..., None], "valid")))
    return (compressed(image, 90) if random.random() < 0.3 else image), subject


def any_disc(random):
    return tv.psf.disk(random.uniform(2.5, 9))


def simulated(data):
    paths = shaken.levin_kernels(data, 1.3)
    makers = {
        "sharp": sharp,
        "motion": partial(uniform, kernel=any_motion),
        "defocus": partial(uniform, kernel=any_disc),
        "panned": lambda *given: Shot(subject_before(*given, partial(any_motion, longest=25))[0]),
        "shake": partial(uniform, kernel=any_path),
        "JPEG": partial(uniform, kernel=lambda r: r.choice([any_motion, any_disc, any_path])(r), quality=(70, 95)),
        "bokeh": lambda *given: Shot(subject_before(*given, any_disc)[0]),
        "night": partial(at_night, paths=paths),
        "roll": with_roll,
        "tilt": with_tilt,
        "sharp at night": sharp_at_night,
        "soft": soft,
    }
    always = ("sharp", "soft", "panned")
    for number, (name, scene) in enumerate(scenes(data).items()):
        for index, (kind, make) in enumerate(makers.items()):
            if kind in always or (number // 2 + index) % 2:
                yield Case(kind, name, number % 2, partial(make, np.random.default_rng([number, index]), scene))


def printed(data):
    paths = shaken.levin_kernels(data)
    for row, psf in enumerate([tv.psf.disk(5), tv.psf.motion(21, 30), paths[3], paths[1]]):
        for column, paper in enumerate((0.8, 1.0, 1.1)):
            made = partial(shot, shaken.page(paper=paper, seed=5), psf)
            yield Case("print", f"{row}-{paper}", (row + column) % 2, lambda made=made: Shot(*made()[::-1]))


def real(data):
    def read(path):
        return np.asarray(tv.load(path).data)

    def pair(photo, truth, *scoring):
        return lambda: Shot(read(photo), read_picture(truth, "RGB"), *scoring)

    for row in csv.DictReader((data / "koehler" / "scores.csv").read_text().splitlines()):
        scene = int(row["shot"][6])
        made = pair(data / "koehler" / row["shot"], data / "koehler" / f"truth{scene}.jpg", 80, True)
        yield Case("Köhler", row["shot"], scene % 2, made)
    for number, (truth, image, _) in enumerate(levin.captures(data)):
        yield Case("Levin", str(number), number // 4 % 2, partial(Shot, np.uint8(255 * image + 0.5), 255 * truth, 15))
    for number, path in enumerate(sorted((data / "varying").glob("*_photo.png"))):
        kind, truth = path.name.split("_")[0], path.with_name(path.name.replace("photo", "truth"))
        layered = path.with_name(path.name.replace("photo", "subject")).exists()
        made = (lambda path=path: Shot(read(path))) if layered else pair(path, truth, 12)
        yield Case(f"stored {kind}", path.stem, number % 2, made)
    for number, path in enumerate(sorted((data / "bokeh").iterdir())):
        yield Case("real bokeh", path.stem, number % 2, lambda path=path: Shot(read(path)))
    wild = [*(data / "shake").iterdir(), *(data / "motion").iterdir()]
    for number, path in enumerate(
        sorted(each for each in wild if not each.match("Blurry*") and "kernel" not in each.stem)
    ):
        yield Case("wild", path.stem, number % 2, lambda path=path: Shot(read(path)))


def cases(data):
    return [*simulated(data), *printed(data), *real(data)]
