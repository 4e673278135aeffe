"""The smooth prior for fluorescence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, VOXEL, filaments, recorded
from benchmarks.common import isnr
from napari_tvdeblur._solvers import loops
from napari_tvdeblur._solvers.lbfgs import Lbfgs
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED
from napari_tvdeblur.psf._pupil import Aberration

ROUGHNESS = {"prior": "roughness", "noise": "poisson", "gain": 1, "offset": 0}
PSF = tv.psf.gaussian(1.6)


def specimen(shape, seed=0):
    random = np.random.default_rng(seed)
    truth = 15 * np.exp(6 * ndimage.gaussian_filter(random.normal(size=shape), 2, mode="wrap"))
    return truth, random.poisson(ndimage.convolve(truth, PSF, mode="wrap"))


@given(st.integers(0, 99), st.integers(1, 40))
def test_the_deviance_and_its_slope_are_numpys(seed, n):
    random = np.random.default_rng(seed)
    modelled, data = np.float32(10 ** random.uniform(-3, 2, (2, 3, n)))
    status, dark = random.choice(np.uint8([MISSING, MEASURED, SATURATED]), (3, n)), np.float32(0.01)
    binding = (status == MEASURED) | ((status == SATURATED) & (modelled < data))
    m, y = np.float64(modelled) + dark, np.float64(data) + dark
    value = loops.deviance(modelled, data, status, dark)
    assert value == pytest.approx(np.sum(binding * (m - y - y * np.log(m / y))), rel=1e-4, abs=1e-4)
    np.testing.assert_allclose(modelled, binding * (1 - y / m), rtol=1e-4, atol=1e-5)


def test_lbfgs_finds_the_bottom_of_a_curved_valley():
    descent = Lbfgs(lambda x: (optimize.rosen(x), np.float32(optimize.rosen_der(x))), np.zeros(4, np.float32))
    for _ in range(200):
        descent.step()
    np.testing.assert_allclose(descent.point, 1, atol=0.01)


def test_the_result_minimises_the_documented_objective():
    counts, weight, valid = specimen((24, 30))[1], 0.05, np.ones((24, 30), bool)
    valid[5:7, 3:20] = False

    def objective(flat):
        root = flat.reshape(counts.shape)
        modelled = ndimage.convolve(root**2, PSF, mode="wrap")
        bent = ndimage.laplace(ndimage.laplace(root, mode="wrap"), mode="wrap")
        pull = 2 * root * ndimage.correlate(valid * (1 - counts / modelled), PSF, mode="wrap")
        spring = 2 * weight * ndimage.laplace(ndimage.laplace(bent, mode="wrap"), mode="wrap")
        return np.sum(valid * (modelled - counts * np.log(modelled))) + weight * np.sum(bent**2), np.ravel(
            pull + spring
        )

    best = optimize.minimize(objective, np.full(counts.size, 4.0), jac=True, method="L-BFGS-B", tol=1e-13).x ** 2
    ours = tv.deblur(counts, PSF, weight=weight, mask=valid, boundary="periodic", tol=1e-8, **ROUGHNESS).image
    np.testing.assert_allclose(ours.ravel(), best, atol=0.01 * best.max())


def test_it_sharpens_keeps_the_light_and_has_no_seams():
    truth, counts = specimen((200, 220))
    whole, tiled = (tv.deblur(counts, PSF, weight=0.1, tile=tile, **ROUGHNESS).image for tile in (None, 64))
    assert isnr(truth, counts, whole) > 5 and whole.min() >= 0
    assert whole.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert np.std(tiled - whole) < 0.2 * np.std(whole - truth)


@pytest.mark.parametrize("optics", [f"widefield:{OIL}", f"confocal:{OIL},excitation=0.488"])
def test_it_works_under_haze_and_a_blur_that_varies_with_depth(optics):
    scene = filaments(np.random.default_rng(3), (20, 48, 48))
    stack = recorded(scene, optics, Aberration(0, 0.98), Aberration(0.12, 0.98))
    deep = f"{optics},sample_index=1.33,depth=0.5"
    options = {"aberration": "auto", "varying": True, "direction": "inward", "spacing": VOXEL, "max_iter": 50}
    result = tv.deblur(stack.image, deep, prior="roughness", noise="poisson", weight=1e-3, **options)
    assert result.blur[0].varies and stack.gain(result.image) > 6


def test_the_papers_solver_refuses_it():
    with pytest.raises(ValueError, match="handles neither Poisson"):
        tv.denoise(np.ones((9, 9)), prior="roughness", noise="auto", solver="mm")
