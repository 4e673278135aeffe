"""`restore` on bare arrays, which have to show their blur themselves."""

from itertools import product

import numpy as np
from scipy import signal

import napari_tvdeblur as tv
from benchmarks.aberration import EMBRYO, filaments
from benchmarks.alignment import vesicles
from benchmarks.common import add_noise, isnr, photos, print_table, psnr, read_picture, run_tables, spread
from benchmarks.flawed import FLAWS, Case, cells
from benchmarks.pairs import lead_over_richardson_lucy, stored_pairs
from benchmarks.real import VOXEL, stored_case

# The NA, the immersion's index, the pixel and the z step.
SETTINGS = ((1.4, 1.518, 0.08, 0.2), (1.2, 1.33, 0.16, 0.4), (0.8, 1.0, 0.33, 0.5), (1.3, 1.518, 0.5, 0.5))
SCENES = (filaments, vesicles, cells)


def took_a_psf(result):
    return any(note.code == "psf-from-image" for note in result.notes)


def simulated(scene, kind, setting, photons, seed=0):
    """The case, its optics and its voxel."""
    na, index, pixel, step = setting
    optics = {"na": na, "wavelength": 0.52, "immersion_index": index} | (
        {"excitation": 0.488} if kind == "confocal" else {}
    )
    spacing = dict(zip("ZYX", (step, pixel, pixel), strict=True))
    light = signal.fftconvolve(scene, getattr(tv.psf, kind)(**optics, spacing=spacing), "same").clip(0)
    scale = photons / light.max()
    counts = np.random.default_rng(seed).poisson(scale * light + 2) + 100
    text = ",".join(f"{name}={value}" for name, value in optics.items())
    return Case(counts.astype(np.uint16), scale * scene + 102), f"{kind}:{text}", spacing


def pairs(data):
    rows = []
    for name, pair in stored_pairs(data).items():
        if pair.optics:
            theirs, ours = lead_over_richardson_lucy(pair)[0], pair.score(tv.restore(pair.image).image)
            rows.append([f"`{name}`", theirs, ours, ours - theirs])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    print_table(["Pair", "Richardson-Lucy with the optics, best count", "Bare array", "Lead"], rows)
    blurred, sharp = (read_picture(data / "pairs" / f"he_{name}.png", "RGB") for name in ("defocused", "sharp"))
    restored = tv.restore(blurred.astype(np.uint8)).image
    print_table(["Gain of the slide, in grey"], [[isnr(*(each.mean(axis=2) for each in (sharp, blurred, restored)))]])


def gains(case, psf, spacing):
    return case.gain(tv.restore(case.image, psf, spacing=spacing).image), case.gain(tv.restore(case.image).image)


def share_table(groups):
    rows = []
    for name, found in groups.items():
        stated, bare = np.transpose(found)
        rows.append([name, len(found), spread(stated, 1), spread(bare, 1), int(np.sum(bare >= stated / 2))])
    print_table(["Stacks", "Count", "With the optics", "Bare array", "With at least half the gain"], rows)


def stored(data):
    groups = {}
    for kind, scene in product(("widefield", "confocal"), ("filaments", "nucleus", "spots")):
        case = stored_case(data, f"{kind}_{scene}")[0]
        groups.setdefault(f"Stored, {kind}", []).append(gains(case, case.psf, VOXEL))
    share_table(groups)


def unseen(_):
    """Scenes and voxels that played no part in choosing the constants."""
    groups = {}
    for seed, (kind, setting, make) in enumerate(product(("widefield", "confocal"), SETTINGS, SCENES), start=400):
        random = np.random.default_rng(seed)
        photons = random.choice([200, 600, 2000]) / (5 if kind == "confocal" else 1)
        found = gains(*simulated(make(random, (28, 80, 80)), kind, setting, photons, seed))
        groups.setdefault(f"{kind.capitalize()}, {make.__name__}", []).append(found)
    share_table(groups)


def real(data):
    """There is no truth, so the result with the optics stands in for it."""
    stacks = {
        "embryo_cy3.ome": ("widefield:na=1.4,wavelength=0.654,immersion_index=1.518", None),
        "embryo_fitc.ome": (EMBRYO, None),
        "dapi_001": ("widefield:na=1.45,wavelength=0.461,immersion_index=1.512", VOXEL),
    }
    rows = []
    for name, (optics, spacing) in stacks.items():
        image = tv.load(data / "microscopy" / f"{name}.tif")
        raw = np.asarray(image.data)
        stated, bare = tv.restore(raw, optics, spacing=spacing or image.spacing).image, tv.restore(raw).image
        rows.append([f"`{name}`", *(np.corrcoef(each.ravel(), stated.ravel())[0, 1] for each in (raw, bare))])
    print_table(["Stack", "Correlation of the raw stack with the result under its optics", "Of the bare result"], rows)


def false_blurs(data):
    def fmd(path):
        return read_picture(path).astype(np.uint8), read_picture(data / "fmd" / "truth" / f"{path.stem[:-2]}.png")

    def flaw(name):
        case = stored_case(data, name)[0]
        return case.image, case.truth, case.valid

    sets = {
        "FMD": map(fmd, sorted((data / "fmd" / "raw").glob("*_1.png"))),
        "Flaws": map(flaw, FLAWS),
        "Sharp photos, in grey": ((add_noise(each[:384, :384], 5), each[:384, :384]) for each in photos(data).values()),
    }
    rows = []
    for name, images in sets.items():
        changes, found = [], 0
        for image, truth, *valid in images:
            result, seen = tv.restore(image), ... if not valid or valid[0] is None else valid[0]
            found += took_a_psf(result)
            plain = tv.restore(image, None) if result.psf else result
            changes.append(psnr(truth[seen], result.image[seen]) - psnr(truth[seen], plain.image[seen]))
        rows.append([name, len(changes), found, spread(changes)])
    print_table(["Images", "Count", "Given a PSF", "Change against `psf=None`"], rows)


if __name__ == "__main__":
    run_tables(__doc__, (pairs, stored, unseen, real, false_blurs))
