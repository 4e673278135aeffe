"""The compiled solvers against the plain ones, step for step, and the plain ones on devices."""

from dataclasses import dataclass, replace

import array_api_strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_tvdeblur as tv
from napari_tvdeblur._devices import host, opened
from napari_tvdeblur._operators import stencils
from napari_tvdeblur._operators.blur import NO_BLUR, Blur
from napari_tvdeblur._solvers import admm, primal_dual, richardson_lucy, roughness
from napari_tvdeblur._solvers.mm import solve_mm
from napari_tvdeblur._solvers.photons import with_photon_strength
from napari_tvdeblur._solvers.plain import admm as plain_admm
from napari_tvdeblur._solvers.plain import primal_dual as plain_primal_dual
from napari_tvdeblur._solvers.plain import richardson_lucy as plain_richardson_lucy
from napari_tvdeblur._solvers.plain import roughness as plain_roughness
from napari_tvdeblur._solvers.priors import PHOTON_PRIORS, PRIORS, ROUGHNESS, SMOOTH, TV, Norm
from napari_tvdeblur._solvers.problem import Observation, Problem, Stopping
from napari_tvdeblur._solvers.status import MEASURED, MISSING, SATURATED
from tests.devices import NAMES, PRETEND, Pretend

PLANE, VOLUME = (3, 1, 21, 26), (1, 7, 14, 17)


@pytest.fixture(params=NAMES)
def device(request):
    return Pretend() if request.param == PRETEND else opened(request.param)


def posed(shape, terms=(TV,), varies=False, masked=False, haze=0.0, **how):
    rng, ndim = np.random.default_rng(0), 2 + (shape[1] > 1)
    psfs = [tv.psf.gaussian(sigma, ndim).astype(np.float32) for sigma in (0.7, 1.1)]
    psfs[0] = np.roll(psfs[0], 1, -1)  # so that the blur differs from its adjoint
    weights = np.array([[1.0, 0.0], [0.0, 1.0]]).reshape((2, 2, 1, 1) if ndim == 3 else (2, 1, 1, 2))
    blur = Blur.varying(psfs, weights, shape[1:]) if varies else Blur.uniform(psfs[0])
    scene = 0.1 + 2.0 * (np.indices(shape).sum(axis=0) // 9 % 2)
    data = (rng.poisson(30 * blur.apply(scene)) / 30).astype(np.float32)
    status = rng.choice(np.uint8([MISSING, MEASURED, SATURATED]), shape, p=[0.1, 0.8, 0.1]) if masked else None
    observation = Observation(data, replace(blur, haze=(0.5, 0.6, 0.6)) if haze else blur, status, haze_power=haze)
    return Problem((observation,), terms, (0.5 * (ndim == 3), 1.0, 0.8), **how)


def assert_alike(plain, compiled, within=1e-3):
    assert plain.image.dtype == np.float32
    np.testing.assert_allclose(plain.image, compiled.image, atol=within)
    assert (plain.modelled is None) == (compiled.modelled is None)
    if plain.modelled is not None:
        np.testing.assert_allclose(plain.modelled, compiled.modelled, atol=within)


def both_admms(problem, device, steps=18):
    weights, stopping = [0.02] * len(problem.terms), Stopping(steps, 0)
    return plain_admm.solve_admm(problem, weights, stopping, device), admm.solve_admm(problem, weights, stopping)


@pytest.mark.parametrize("shape", [PLANE, VOLUME])
@pytest.mark.parametrize("prior", sorted(PRIORS.keys() - {SMOOTH}))
def test_each_prior(prior, shape, device):
    problem = posed(shape, PRIORS[prior])
    if prior in PHOTON_PRIORS:
        problem = with_photon_strength(replace(problem, poisson=True, lower=0.0), 1 / 30, 30, 2, centred=True)
    assert_alike(*both_admms(problem, device, 11))


@pytest.mark.parametrize(
    "shape, how",
    [
        (PLANE, {"periodic": True}),
        (PLANE, {"periodic": True, "terms": PRIORS["psi"]}),
        (PLANE, {"varies": True, "masked": True, "lower": 0.3}),
        (VOLUME, {"haze": 50.0, "poisson": True, "lower": 0.0, "masked": True}),
        (VOLUME, {"haze": 50.0, "varies": True}),
    ],
)
def test_each_kind_of_data(shape, how, device):
    assert_alike(*both_admms(posed(shape, **how), device))


@given(st.sampled_from([PLANE, VOLUME]), *[st.booleans()] * 4, st.sampled_from([None, 0.2]))
def test_any_combination_ends_after_as_many_steps(shape, varies, masked, poisson, twice, lower):
    problem = posed(shape, varies=varies, masked=masked, poisson=poisson, lower=lower)
    if twice:
        second = replace(posed(shape).observations[0], precision=0.5)
        problem = replace(problem, observations=(*problem.observations, second))
    plain, compiled = both_admms(problem, host())
    assert_alike(plain, compiled)
    np.testing.assert_allclose(plain.history, compiled.history, rtol=0.02)


@pytest.mark.parametrize("shape, how", [(PLANE, {"masked": True}), (VOLUME, {"varies": True, "haze": 50.0})])
def test_roughness(shape, how, device):
    problem, stopping = posed(shape, (ROUGHNESS,), poisson=True, lower=0.05, **how), Stopping(8, 0)
    plain = plain_roughness.solve_roughness(problem, 0.1, stopping, device)
    assert_alike(plain, roughness.solve_roughness(problem, 0.1, stopping), 5e-3)


@pytest.mark.parametrize("shape, how", [(PLANE, {"masked": True}), (VOLUME, {"varies": True})])
def test_richardson_lucy(shape, how, device):
    problem, stopping = posed(shape, **how), Stopping(6, 0)
    plain = plain_richardson_lucy.solve_richardson_lucy(problem, stopping, device)
    assert_alike(plain, richardson_lucy.solve_richardson_lucy(problem, stopping), 5e-3)


def both_denoisers(shape, lower, device):
    data = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    problem = Problem((Observation(data, NO_BLUR),), (TV,), (0.5 * (shape[1] > 1), 1.0, 0.8), lower=lower)
    plain = plain_primal_dual.solve_primal_dual(problem, 0.6, Stopping(9, 0), device)
    return plain, primal_dual.solve_primal_dual(problem, 0.6, Stopping(9, 0))


@given(
    st.tuples(st.integers(1, 3), st.sampled_from([1, 4]), st.integers(4, 9), st.integers(4, 40)),
    st.sampled_from([None, -0.3]),
)
def test_denoising(shape, lower):
    plain, compiled = both_denoisers(shape, lower, host())
    assert_alike(plain, compiled, 1e-5)
    np.testing.assert_allclose(plain.history, compiled.history, atol=1e-4)


def test_denoising_on_a_device(device):
    assert_alike(*both_denoisers(VOLUME, -0.3, device), 1e-5)


def test_only_one_number_leaves_the_device_in_an_iteration(monkeypatch):
    kind, read = type(array_api_strict.ones(1)), []
    as_float = kind.__float__
    monkeypatch.setattr(kind, "__float__", lambda array: read.append(1) or as_float(array))
    problem = posed(VOLUME, PRIORS["blend-photon"], varies=True, haze=50.0, poisson=True, lower=0.0)
    problem, counts = with_photon_strength(problem, 1 / 30, 30, 2), []
    for steps in (33, 38):
        read.clear()
        plain_admm.solve_admm(problem, [0.02], Stopping(steps, 0), device := Pretend())
        counts.append((len(read), len(device.sent), device.fetched))
    assert np.subtract(*counts[::-1]).tolist() == [5, 0, 0] and counts[0][2] == 2


@dataclass(frozen=True)
class Unheard:
    degree = 1.0


@pytest.mark.parametrize("term", [Unheard(), ROUGHNESS])
@pytest.mark.parametrize("solve", [admm.solve_admm, solve_mm, lambda *given: plain_admm.solve_admm(*given, host())])
def test_a_term_that_a_solver_does_not_know_is_refused(solve, term):
    with pytest.raises(ValueError, match=f"cannot handle a term of the kind {type(term).__name__}"):
        solve(posed(PLANE, (TV, term)), [0.1, 0.1], Stopping(2, 0))


def test_a_stencil_too_long_for_the_loops_goes_to_the_plain_solver(monkeypatch):
    fourth = Norm(lambda steps: [each * each for each in stencils.curvature(steps)])
    monkeypatch.setitem(PRIORS, "tv2", (fourth,))
    image = posed(PLANE).observations[0].data[0, 0]
    results = [tv.denoise(image, weight=0.05, prior="tv2", solver=each, tol=1e-6).image for each in ("auto", "mm")]
    assert np.abs(results[0] - image).max() > 0.2
    np.testing.assert_allclose(*results, atol=0.05)
