"""Speed beside the peers, at equal accuracy and as ratios within this run. SCICO is optional."""

import time
from functools import partial, wraps
from importlib.util import find_spec

import dask
import numpy as np
from scipy import fft, ndimage, signal
from skimage import data, restoration

import napari_tvdeblur as tv
from benchmarks.common import add_noise, blur_periodic, photos, print_table, run_tables, spread
from benchmarks.quality import degraded
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.run import plan_request

CLOSE = 1.001


def seconds(call, repeats=7):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def round_trip():
    image = data.camera().astype(np.float32)
    return seconds(lambda: fft.irfft2(fft.rfft2(image), image.shape), 100)


def objective(x, image, weight, psf=None):
    """Periodic with a PSF; without one, nothing wraps."""
    x = np.asarray(x, float)
    steps = [np.diff(x, axis=a, append=x.take([-1 if psf is None else 0], a)) for a in (0, 1)]
    fitted = x if psf is None else blur_periodic(x, psf)
    return 0.5 * np.sum((fitted - image) ** 2) + weight * np.hypot(*steps).sum()


def scenes(folder, mode="L"):
    """Six photos, from smooth to finely textured, 512 pixels a side."""
    return [photo[:512, :512] for photo in list(photos(folder, mode).values())[::2]]


def mosaics(folder, shape=(3000, 4000)):
    """Three large colour scenes, each tiled from one photo."""
    for photo in list(photos(folder, "RGB").values())[1::4]:
        yield np.pad(photo, [(0, shape[0]), (0, shape[1]), (0, 0)], "symmetric")[: shape[0], : shape[1]].astype(
            np.float32
        )


def snapshot(scene, psf):
    return np.clip(add_noise(signal.fftconvolve(scene, np.float32(psf[..., None]), "same"), 1.5), 0, 255).astype(
        np.uint8
    )


def periodic_deblur(folder):
    psf, weight, trips, leads = tv.psf.box(9), 0.0095, [], []
    for scene in scenes(folder):
        image = add_noise(blur_periodic(scene, psf), 0.56).astype(np.float32)
        ours = partial(tv.deblur, image, psf, weight=weight, boundary="periodic", tile=None)
        goal = CLOSE * objective(ours(tol=0, max_iter=600).image, image, weight, psf)
        assert objective(ours().image, image, weight, psf) <= goal, "the default tolerance falls short"
        trips.append((taken := seconds(ours, 10)) / round_trip())
        if find_spec("scico"):
            leads.append(scico_seconds(image, psf, weight, goal, 1.8) / taken)
    yield "512², 9×9 box, periodic, to 0.1 %", "FFT round trips", trips
    if leads:
        yield "The same", "times faster than SCICO, tuned and over-relaxed", leads


def scico_seconds(image, psf, weight, goal, relaxation):
    """ADMM with its Fourier x-step and the best of several penalties; compilation is not timed."""
    from scico import functional, linop, loss
    from scico import numpy as snp
    from scico.optimize.admm import ADMM, CircularConvolveSolver

    blur = linop.CircularConvolve(snp.array(psf, np.float32), image.shape, h_center=(4, 4))
    differences = linop.FiniteDifference(image.shape, circular=True)

    def solver(penalty):
        return ADMM(
            f=loss.SquaredL2Loss(y=snp.array(image), A=blur), g_list=[weight * functional.L21Norm()],
            C_list=[differences], rho_list=[penalty], alpha=relaxation, x0=snp.array(image),
            subproblem_solver=CircularConvolveSolver(),
        )  # fmt: skip

    def steps_needed(penalty):
        admm = solver(penalty)
        for count in range(1, 150):
            admm.step()
            if objective(admm.x, image, weight, psf) <= goal:
                return count
        return 150

    count, penalty = min((steps_needed(weight / threshold), weight / threshold) for threshold in (4, 8, 12, 16, 32))

    def timed():
        admm = solver(penalty)
        admm.step()
        start = time.perf_counter()
        for _ in range(count):
            admm.step()
        admm.x.block_until_ready()
        return time.perf_counter() - start

    return min(timed() for _ in range(3))


def texture(folder):
    def cost(image, repeats):
        plain, textured = (seconds(partial(tv.deblur, image, psf, texture=on), repeats) for on in (False, True))
        return textured / plain

    def against_means(image):
        theirs = seconds(partial(restoration.denoise_nl_means, image, 5, 6, 20, sigma=25, channel_axis=-1), 3)
        return seconds(partial(tv.denoise, image, texture=True), 3) / theirs

    psf, measure = tv.psf.motion(15, 30), "times as long as without"
    yield "Deblurring with texture, 512² grey", measure, [cost(degraded(each, psf, 2)[1], 2) for each in scenes(folder)]
    yield "The same, 12-megapixel RGB", measure, [cost(snapshot(each, psf), 1) for each in mosaics(folder)]
    costs = [against_means(add_noise(each[:500, :500], 25)) for each in scenes(folder, "RGB")]
    yield "Denoising with texture, 500² RGB", "times as long as scikit-image's fast non-local means", costs


def large_photo(folder):
    def lead(image):
        # Its three colours take equally long, so one is timed.
        theirs = 3 * seconds(partial(restoration.richardson_lucy, image[..., 1] / np.float32(255), psf, 30), 1)
        return theirs / seconds(partial(tv.deblur, image, psf), 1)

    psf = tv.psf.motion(21, 30)
    leads = [lead(snapshot(scene, psf)) for scene in mosaics(folder)]
    yield "12-megapixel RGB, 21 px motion, `deblur`", "times faster than 30 of scikit-image's Richardson-Lucy", leads


def threads(folder):
    def on(count, stack):
        with dask.config.set(num_workers=count):
            return seconds(partial(tv.deblur, stack, psf), 2)

    psf = tv.psf.gaussian(1.5)
    stacks = (
        add_noise(np.stack([ndimage.convolve(scene, psf)] * 24), 2).astype(np.float32) for scene in scenes(folder)[:3]
    )
    yield (
        "24 planes of 512², `deblur`",
        "times faster on two threads than on one",
        [on(1, each) / on(2, each) for each in stacks],
    )


def preview(folder):
    def trips(scene):
        image = Dataset(add_noise(blur_periodic(np.tile(scene, (2, 2)), psf), 2), "YX")
        plan = plan_request(Request(Recipe("deblur", psfs=(GivenPsf(values=psf),)), (image,)))
        return seconds(partial(plan.restore_part, np.s_[256:768, 256:768])) / round_trip()

    psf = tv.psf.motion(15, 30)
    yield "512² preview without texture, once settled", "FFT round trips", list(map(trips, scenes(folder)))


def as_table(case):
    @wraps(case)
    def table(folder):
        print_table(
            ["Case", "Measure", "Result"], [[*row, spread(ratios, 1, geometric=True)] for *row, ratios in case(folder)]
        )

    return table


if __name__ == "__main__":
    run_tables(__doc__, map(as_table, (texture, periodic_deblur, preview, threads, large_photo)))
