"""Photos whose blur varies over the frame: what the blurred part gains, and what the sharp part loses."""

import numpy as np
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import isnr, photos, print_table, read_picture, run_tables, spread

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


def gains(photo, truth, sharp=None):
    """In grey: of the blurred part, and of the sharp one."""
    result = tv.restore(photo).image.clip(0, 255)
    greys = [np.atleast_3d(each).mean(axis=2)[INSIDE] for each in (truth, photo, result)]
    if sharp is None:
        return isnr(*greys), np.nan
    return tuple(isnr(*(each[part[INSIDE]] for each in greys)) for part in (~sharp, sharp))


def table(scores):
    rows = []
    for kind, pairs in scores.items():
        blurred, sharp = np.transpose(pairs)
        rows.append([f"`{kind}`", len(pairs), spread(blurred), "" if np.isnan(sharp).all() else spread(sharp)])
    print_table(["Kind", "Photos", "Gain where blurred", "Gain where sharp"], rows)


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
    table(scores)


if __name__ == "__main__":
    run_tables(__doc__, (stored, unseen))
