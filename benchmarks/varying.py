"""Photos whose blur varies over the frame: what the blurred part gains, and what the sharp part loses."""

import numpy as np
from PIL import Image
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import isnr, photos, print_table, read_picture, run_tables, spread
from benchmarks.shaken import aligned_psnr

INSIDE = np.s_[12:-12, 12:-12]


def encoded(random, light):
    return np.rint(random.normal(255 * light.clip(0, 1) ** (1 / 2.2), 1.3)).clip(0, 255).astype(np.uint8)


def two_layers(random, scene, psf, subject_is_blurred):
    """The photo, and where it is sharp. The subject is an oval."""
    rows, columns = np.ix_(*(np.linspace(-1, 1, n) for n in scene.shape[:2]))
    oval = np.hypot(rows - random.uniform(-0.15, 0.15), columns - random.uniform(-0.15, 0.15)) < 0.58
    sharp, light = oval != subject_is_blurred, (scene / 255) ** 2.2
    return encoded(random, np.where(sharp[..., None], light, ndimage.convolve(light, psf[..., None]))), sharp


def tilted(random, scene, radii):
    """Out of focus by ever more from left to right."""
    light, steps = (scene / 255) ** 2.2, np.linspace(*radii, 17)
    shares = (np.interp(np.linspace(*radii, scene.shape[1]), steps, one)[:, None] for one in np.eye(len(steps)))
    return encoded(
        random, sum(s * ndimage.convolve(light, tv.psf.disk(r)[..., None]) for s, r in zip(shares, steps, strict=True))
    )


def rolled(random, scene, degrees=1.5):
    """Shaken along a smooth random path of 9 to 17 pixels, while the camera rolls. In grey."""
    speed = ndimage.gaussian_filter1d(random.normal(size=(3, 100)), 6, mode="wrap")
    poses = np.cumsum(speed[:, :40], axis=1)
    poses -= poses.mean(axis=1, keepdims=True)
    poses[:2] *= random.uniform(9, 17) / np.ptp(poses[:2], axis=1).max()
    poses[2] *= degrees / np.ptp(poses[2])
    light = Image.fromarray(np.pad((scene.mean(axis=2) / 255) ** 2.2, 32, "reflect").astype(np.float32))
    views = [light.rotate(turn, Image.Resampling.BICUBIC, translate=(x, y)) for y, x, turn in poses.T]
    return encoded(random, np.mean(views, axis=0)[32:-32, 32:-32, None])[..., 0]


def gains(photo, truth, sharp=None):
    """In grey: of the blurred part and of the sharp one, and then of both with ``varying=True``."""
    if sharp is None:
        result = tv.restore(photo).image.clip(0, 255)
        return aligned_psnr(truth, result, 12) - aligned_psnr(truth, photo, 12), np.nan, np.nan, np.nan
    found = []
    for varying in ("auto", True):
        result = tv.restore(photo, varying=varying).image.clip(0, 255)
        greys = [np.atleast_3d(each).mean(axis=2)[INSIDE] for each in (truth, photo, result)]
        found += (isnr(*(each[part[INSIDE]] for each in greys)) for part in (~sharp, sharp))
    return found


def table(scores):
    rows = []
    for kind, own in scores.items():
        rows.append(
            [f"`{kind}`", len(own), *("" if np.isnan(each).all() else spread(each) for each in np.transpose(own))]
        )
    print_table(["Kind", "Photos", "Gain where blurred", "Where sharp", "With `varying=True`, blurred", "Sharp"], rows)


def stored(data):
    scores = {}
    for path in sorted((data / "varying").glob("*_photo.png")):
        kind, mask = path.name.split("_")[0], path.with_name(path.name.replace("photo", "subject"))
        truth = read_picture(path.with_name(path.name.replace("photo", "truth")), "RGB")
        sharp = (read_picture(mask) < 5 if kind == "moving" else read_picture(mask) > 250) if mask.exists() else None
        scores.setdefault(kind, []).append(gains(tv.load(path).data, truth, sharp))
    table(scores)


def unseen(data):
    random, scores = np.random.default_rng(0), {}
    for number, scene in enumerate(photos(data, "RGB").values()):
        kind = ("bokeh", "panned", "moving", "tilted")[number % 4]
        if kind == "tilted":
            photo, sharp = tilted(random, scene, (1, 6)), None
        else:
            straight = tv.psf.motion(random.uniform(11, 21), random.uniform(0, 180))
            psf = tv.psf.disk(random.uniform(3.5, 7)) if kind == "bokeh" else straight
            photo, sharp = two_layers(random, scene, psf, kind == "moving")
        scores.setdefault(kind, []).append(gains(photo, scene, sharp))
    for scene in list(photos(data, "RGB").values())[::2]:
        scores.setdefault("rolled", []).append(gains(rolled(random, scene), scene))
    table(scores)


if __name__ == "__main__":
    run_tables(__doc__, (stored, unseen))
