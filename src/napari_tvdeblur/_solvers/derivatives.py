"""The derivative likelihood of Samarasinghe and Kennedy: each derivative of y is one more observation."""

from dataclasses import replace

import numpy as np

from napari_tvdeblur._operators import stencils
from napari_tvdeblur._solvers.problem import Observation, Problem
from napari_tvdeblur._solvers.status import MEASURED


def with_derivatives(problem: Problem) -> Problem:
    axes = tuple(float(step > 0) for step in problem.steps)
    operators = [(s, 0.5) for s in stencils.gradient(axes)] + [(s, 0.25) for s in stencils.hessian(axes)]
    extra = []
    for each in problem.observations:
        measured = np.ones(each.data.shape, bool) if each.status is None else each.status == MEASURED
        blur = each.blur.mapped(lambda kernel: np.pad(kernel, [(0, 0), *((int(used), int(used)) for used in axes)]))
        for operator, share in operators:
            valid = np.logical_and.reduce([np.roll(measured, [-i for i in at], (1, 2, 3)) for at, _ in operator.taps])
            if not problem.periodic:
                inside = np.zeros_like(valid)
                inside[(slice(None), *operator.interior([slice(0, n) for n in valid.shape[1:]]))] = True
                valid &= inside
            status = None if valid.all() else valid.astype(np.uint8)
            data = operator.apply(each.data) * valid
            extra.append(Observation(data, blur.mapped(operator.apply), status, share * each.precision))
    return replace(problem, observations=(*problem.observations, *extra))
