"""`restore` with no settings on real microscope images, scored against a sharper or calmer image of the same field."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import napari_tvdeblur as tv
from benchmarks.common import print_table, run_tables, spread

BORDER = 8  # pixels that are not scored
MOST_ITERATIONS = 200


class Pair(NamedTuple):
    image: np.ndarray
    reference: np.ndarray
    optics: str | None = None
    pixel: float | None = None

    def score(self, result):
        """In decibels, by the share of the reference's variance that no brightness and offset explain."""
        inner = np.s_[BORDER:-BORDER, BORDER:-BORDER]
        before, after = (
            1 - np.corrcoef(np.ravel(each[inner]), self.reference[inner].ravel())[0, 1] ** 2
            for each in (self.image, result)
        )
        return 10 * np.log10(before / after)

    def deblurred(self):
        return tv.restore(self.image, self.optics, spacing={"Y": self.pixel, "X": self.pixel})

    def best_richardson_lucy(self, psf):
        """The plain iteration from a flat start, stopped where the reference says."""
        rim = max(psf.shape)
        counts = np.pad(self.image.astype(float), rim, "reflect").clip(0)
        scene, scores = np.full_like(counts, counts.mean()), []
        for _ in range(MOST_ITERATIONS):
            ratio = counts / np.maximum(signal.fftconvolve(scene, psf, "same"), 1e-9)
            scene *= signal.fftconvolve(ratio, psf[::-1, ::-1], "same")
            scores.append(self.score(scene[rim:-rim, rim:-rim]))
        return max(scores)

    def best_gaussian(self):
        return max(self.score(ndimage.gaussian_filter(self.image.astype(float), each)) for each in np.arange(0, 4, 0.1))


def stored_pairs(data):
    pairs = {}
    for path in sorted((data / "pairs").glob("*.npz")):
        with np.load(path) as stored:
            optics = (str(stored["optics"]), float(stored["pixel"])) if "optics" in stored else ()
            pairs[path.stem] = Pair(stored["image"], stored["reference"].astype(float), *optics)
    return pairs


def lead_over_richardson_lucy(pair):
    """The best count's score, that of `restore`, and its prior."""
    result = pair.deblurred()
    psf = tv.deblur(pair.image, pair.optics, spacing=result.spacing, weight=1, max_iter=1).psf[0]
    return pair.best_richardson_lucy(psf), pair.score(result.image), result.settings["prior"]


def deblurring(data):
    found = {name: lead_over_richardson_lucy(pair) for name, pair in stored_pairs(data).items() if pair.optics}
    rows = [[f"`{name}`", theirs, ours, ours - theirs, f"`{prior}`"] for name, (theirs, ours, prior) in found.items()]
    rows.append(["Mean", *np.mean([row[1:4] for row in rows], axis=0), ""])
    print_table(["Pair", "Richardson-Lucy at its best count", "`restore`", "Lead", "Prior chosen"], rows)


def wrong_optics(data):
    """The PSF is made too narrow or too wide by misstating the pixel size."""
    pairs, rows = [pair for pair in stored_pairs(data).values() if pair.optics], []
    for width in (0.8, 1.2):
        found = [lead_over_richardson_lucy(pair._replace(pixel=pair.pixel / width)) for pair in pairs]
        rows.append([width, spread([ours - theirs for theirs, ours, _ in found])])
    print_table(["Width of the PSF over the stated one", "Lead over Richardson-Lucy at its best count"], rows)


def denoising(data):
    rows = []
    for name, pair in stored_pairs(data).items():
        theirs, ours = pair.best_gaussian(), pair.score(tv.restore(pair.image, None).image)
        rows.append([f"`{name}`", theirs, ours, ours - theirs])
    rows.append(["Mean of the `noisy` ones", *np.mean([row[1:] for row in rows if "noisy" in row[0]], axis=0)])
    print_table(["Pair", "Best Gaussian filter", "`restore`", "Lead"], rows)


if __name__ == "__main__":
    run_tables(__doc__, (deblurring, wrong_optics, denoising))
