"""`restore` with no settings and no PSF, on real photos at high ISO and on clean ones."""

import numpy as np
from scipy import ndimage

import napari_tvdeblur as tv
from benchmarks.common import photos, print_table, psnr, read_picture, run_tables, spread


def camera_noise(rng, truth, grain=9, blotches=5):
    """Smoothed grain in the brightness, and wider blotches in the colours."""
    fine, wide = (ndimage.gaussian_filter(rng.normal(size=truth.shape), (each, each, 0)) for each in (0.6, 1.8))
    wide -= wide.mean(axis=2, keepdims=True)
    return np.rint(truth + grain * fine[..., :1] / fine.std() + blotches * wide / wide.std()).clip(0, 255).astype("u1")


def scores(path):
    noisy, truth = (read_picture(each, "RGB") for each in (path, path.with_name(path.name.replace("noisy", "truth"))))
    return psnr(truth, noisy), psnr(truth, tv.restore(noisy.astype(np.uint8), None).image)


def real(data):
    rows = []
    for name, prefix in (("CC15", "cc"), ("PolyU", "polyu"), ("SIDD", "sidd")):
        before, after = np.transpose([scores(path) for path in sorted((data / "camera").glob(f"{prefix}_*_noisy.*"))])
        gains = after - before
        rows.append([name, len(gains), before.mean(), after.mean(), spread(gains[::2]), spread(gains[1::2])])
    print_table(["Set", "Photos", "Input", "`restore`", "Gain, tuned half", "Gain, other half"], rows)


def clean(data):
    near = [psnr(each, tv.restore(each.astype(np.uint8), None).image) for each in photos(data, "RGB").values()]
    print_table(
        ["Clean photos: PSNR against the input, tuned half", "Other half"], [[spread(near[::2]), spread(near[1::2])]]
    )


if __name__ == "__main__":
    run_tables(__doc__, (real, clean))
