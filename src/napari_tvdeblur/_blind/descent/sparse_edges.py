"""The rounds of half-quadratic splitting that leave an image few non-zero gradients.

With our own FFT they are one compiled call. Threads that take turns at many short calls mostly wait for each other.
"""

from typing import NamedTuple

import numpy as np

from napari_tvdeblur._blind.descent import loops
from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._compiled.jit import Array, compiled, f32
from napari_tvdeblur._operators.fourier import Plan, plane_forward, plane_inverse


class Splitting(NamedTuple):
    """An edge costs `cost` times the local `threshold`. Ink on the `page`, unless that is empty, costs `cost` too.

    The spectra are those of ``Hᵀy``, of ``|K|²`` and of the prior's operator. `couplings` has one for each round.
    """

    threshold: Array
    page: Array
    cost: float
    couplings: Array
    pull: Array
    power: Array
    prior: Array


def sparse_edges(plane: Plane, image: Array, splitting: Splitting) -> tuple[Array, Array]:
    """From a first `image`: the strong edges that the last round kept, and the spectrum of its image."""
    edges, target = np.empty((2, *image.shape), f32), np.empty(image.shape, f32)
    spectrum = np.empty(splitting.pull.shape, np.complex64)
    if plane.plans:
        _rounds(np.array(image, f32, order="C"), edges, target, spectrum, *plane.plans, *splitting)
        return edges, spectrum
    for count, coupling in enumerate(splitting.couplings):
        image = plane.inverse(spectrum) if count else image
        _threshold(image, splitting.threshold, splitting.page, splitting.cost / coupling, edges, target)
        loops.blend(spectrum := plane.forward(target), splitting.pull, splitting.power, splitting.prior, coupling)
    return edges, spectrum


@compiled
def _threshold(image: Array, threshold: Array, page: Array, least: float, edges: Array, target: Array) -> None:
    loops.strong_edges(image, threshold, least, edges, target)
    ink = f32(least**0.5)
    for y in range(len(page)):
        for x in range(page.shape[1]):
            target[y, x] += image[y, x] if image[y, x] < page[y, x] - ink else page[y, x]


@compiled
def _rounds(
    image: Array,
    edges: Array,
    target: Array,
    spectrum: Array,
    down: Plan,
    across: Plan,
    threshold: Array,
    page: Array,
    cost: float,
    couplings: Array,
    pull: Array,
    power: Array,
    prior: Array,
) -> None:
    for count in range(len(couplings)):
        if count:
            plane_inverse(spectrum.view(f32), image, down, across)
        _threshold(image, threshold, page, cost / couplings[count], edges, target)
        plane_forward(target, spectrum.view(f32), down, across)
        loops.blend(spectrum, pull, power, prior, couplings[count])
