"""Fitting a kernel to the picture at one level of its pyramid.

The kernel alternates with an image that has few non-zero gradients, after Xu, Zheng and Jia, "Unnatural L0 sparse
representation for natural image deblurring". The refinement is variational Bayes on the gradients, after Wipf and
Zhang, "Revisiting Bayesian blind deconvolution".
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from napari_tvdeblur._blind.descent.kernel_step import Plane
from napari_tvdeblur._blind.pyramid import Pyramid
from napari_tvdeblur._measure.noise.model import measure_noise
from napari_tvdeblur._operators import smoothing
from napari_tvdeblur._operators.grid import Grid
from napari_tvdeblur._solvers.mm import conjugate_gradients
from napari_tvdeblur._threads import side_by_side

_LAST_COUPLING = 10.0
_CONTRAST_EXPONENT = 0.5  # how closely the threshold for an edge follows the contrast around it
_FINEST_SLACK = 12  # on the finest level the strong edges know most, so only glaring ones are toned down
_RIDGE = 0.05  # of the edges' energy
_STIFFNESS = (0.001, 0.007)  # likewise
_SPARSITY_WEIGHT = 2.5  # of the gradients' prior in variational Bayes, times the noise over their local variance
_MIN_NOISE = 0.01  # of the gradients' variance
_CG_STEPS = 8  # of conjugate gradients, for each posterior mean


def gradients(image: np.ndarray) -> np.ndarray:
    return np.stack([np.roll(image, -1, axis) - image for axis in (0, 1)])


class Alternation:
    """The blurred picture on a grid whose margin and gaps are filled from the latest fit, for kernels to `width`."""

    def __init__(self, pyramid: Pyramid, level: int, width: int, side: int) -> None:
        self.image, self.measured = pyramid.busiest(level, side)
        self.width, self._noise = width, pyramid.noise(level)
        self._coupling_step = 3 if level else 2  # smaller steps find finer edges, and take longer
        shape = tuple(fft.next_fast_len(n + width + 4, real=True) for n in self.image.shape)
        self._grid = Grid((1, *self.image.shape), (1, *shape))
        self.plane, self.frame = Plane(shape), self._grid.frame[2:]
        self._laplacian = self.plane.laplacian()
        self._filled = self._extended(self.image)
        # Edges near the frame are guesses.
        self._seen, self.trusted = self._inside(1), self._inside(width // 4 + 1)
        energy = np.square(gradients(self._filled)).sum(axis=0) * self._seen
        self._activity = max(float(np.sqrt(energy * self._seen).sum() / (self._seen.sum() + 1)) ** 2, 1e-8)
        # A kernel that is free to be speckled fits the noise.
        self._stiffness = (
            float(np.clip(self._noise**2 / self._activity / 3, *_STIFFNESS)) if level < 2 else _STIFFNESS[1]
        )
        nearby, count = (smoothing.box(each, 2 * width) for each in (energy, self._seen))
        # Otherwise a few lights, which fit the model least, would outvote the rest of the picture.
        contrast = np.maximum(nearby / (count + 0.01) / self._activity / (1 if level else _FINEST_SLACK), 1)
        self._vote, self._threshold = np.sqrt(self.trusted / contrast), contrast**_CONTRAST_EXPONENT

    def fit_to_edges(
        self, kernel: np.ndarray, strictness: float, ridge: float = _RIDGE, text_prior: bool = False
    ) -> np.ndarray:
        """One round. An edge costs `strictness` times the square of the picture's mean gradient."""
        from napari_tvdeblur._blind.descent import loops  # here, so that opening a widget never waits for numba

        plane = self.plane
        edges, residual = self._sparse_fit(plane.transfer(kernel), strictness, text_prior)
        edges *= self._vote
        misfit = plane.forward(loops.gradients(residual, self._vote))
        energy = float(np.vdot(edges, edges))
        return plane.fit_kernel(plane.forward(edges), misfit, kernel, ridge * energy, self._stiffness * energy)

    def fit_to_quarters(self, kernel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kernels that the four quarters would make of this one, and how much each quarter has to say."""
        for _ in range(2):  # the first only fills the margin
            edges, residual = self._sparse_fit(self.plane.transfer(kernel), 0.5)
        both = np.stack([edges, gradients(residual)]) * self._vote
        kernels, energies = [], []
        for half in np.array_split(both, 2, axis=2):
            for sharp, misfit in np.array_split(half, 2, axis=3):
                plane = Plane(tuple(max(n, 2 * len(kernel)) for n in sharp.shape[1:]))
                fitted = plane.fit_kernel(fft.rfft2(sharp, plane.shape), fft.rfft2(misfit, plane.shape), kernel, 0, 0)
                kernels.append(fitted / fitted.sum())
                energies.append(np.square(sharp).sum() + 1e-12)
        return np.array(kernels), np.array(energies)

    def refine(self, kernel: np.ndarray, rounds: int, pulse: Callable[[], None]) -> np.ndarray:
        """Each gradient has its own variance. Its uncertainty keeps the kernel from shrinking to "no blur"."""
        plane, seen = self.plane, self._seen * (self._seen > 0.9)
        blurred = gradients(self._filled)
        unit = float((np.square(blurred) * seen).sum() / (2 * seen.sum() + 1)) ** 0.5 or 1.0
        blurred /= np.float32(unit)
        sigma = measure_noise([np.where(self.measured > 0.9, self.image, np.nan)], rough=True).sigma
        noise = np.float32(np.clip((sigma / unit) ** 2 / 2, _MIN_NOISE, 0.3))
        sharp, vote = blurred * (seen > 0), np.sqrt(seen)
        variance = np.square(sharp).mean(axis=0) + np.float32(1)
        for count in range(rounds):
            pulse()
            transfer = plane.transfer(kernel)
            coverage = np.maximum(plane.filtered(seen, np.conj(plane.transfer(kernel**2))), 0)
            for _ in range(1 if count else 3):
                stiffness = _SPARSITY_WEIGHT * noise / variance
                sharp = self._posterior_mean(sharp, blurred, seen, transfer, stiffness, coverage)
                uncertainty = noise / (coverage + stiffness)
                variance = smoothing.gaussian(np.square(sharp).mean(axis=0) + uncertainty, 0.7) + np.float32(1e-6)
            residual = plane.forward(vote * (blurred - plane.inverse(transfer * plane.forward(sharp))))
            weighted = plane.forward(sharp * vote)
            kernel = plane.fit_kernel(
                weighted,
                residual,
                kernel,
                2 * float((uncertainty * seen).sum()),
                self._stiffness * float(np.square(sharp * vote).sum()),
            )
            sharp, kernel = sharp * np.float32(kernel.sum()), kernel / kernel.sum()
        return kernel

    def _sparse_fit(
        self, transfer: np.ndarray, strictness: float, text_prior: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Edges and residual of ``‖k ∗ x − y‖² + cost · (number of edges)``, by half-quadratic splitting.

        Under the `text_prior`, each pixel of ink costs as much as an edge, after Pan, Hu, Su and Yang, "Deblurring text
        images via L0-regularized intensity and gradient prior".
        """
        # Imported here, so that opening a widget never waits for numba.
        from napari_tvdeblur._blind.descent.sparse_edges import Splitting, sparse_edges

        plane = self.plane
        cost = float(min(max(strictness * self._activity, self._noise**2), 20))
        pull, power = np.conj(transfer) * plane.forward(self._filled), transfer.real**2 + transfer.imag**2
        couplings = np.geomspace(
            cost / 10, _LAST_COUPLING, int(np.log(10 * _LAST_COUPLING / cost) / np.log(self._coupling_step)) + 1
        )
        page, prior = (self._page_level, self._laplacian + 1) if text_prior else (self._filled[:0], self._laplacian)
        splitting = Splitting(self._threshold, page, cost, couplings, pull, power, prior)
        edges, spectrum = sparse_edges(plane, self._filled, splitting)
        image = plane.inverse(transfer * spectrum)
        residual = self._extended((self.image - image[self.frame]) * self.measured)
        self._filled = image + residual
        return edges, residual

    @cached_property
    def _page_level(self) -> np.ndarray:
        """The brightness of blank paper, which follows the light across the page."""
        brightest = ndimage.maximum_filter(ndimage.uniform_filter(self.image, 3), 4 * self.width)
        return self._extended(ndimage.uniform_filter(brightest, 4 * self.width))

    def _posterior_mean(
        self,
        sharp: np.ndarray,
        blurred: np.ndarray,
        seen: np.ndarray,
        transfer: np.ndarray,
        stiffness: np.ndarray,
        coverage: np.ndarray,
    ) -> np.ndarray:
        plane, adjoint, scaling = self.plane, np.conj(transfer), 1 / (coverage + stiffness)

        def matrix(x: np.ndarray) -> np.ndarray:
            return plane.filtered(seen * plane.filtered(x, transfer), adjoint) + stiffness * x

        def along(axis: int) -> np.ndarray:
            rhs = plane.filtered(seen * blurred[axis], adjoint)
            return conjugate_gradients(matrix, rhs, sharp[axis], _CG_STEPS, lambda residual: residual * scaling)

        return np.stack(side_by_side(along, (0, 1)))

    def _extended(self, framed: np.ndarray) -> np.ndarray:
        return self._grid.extend(framed[None, None])[0, 0]

    def _inside(self, margin: int) -> np.ndarray:
        inside = np.zeros(self.plane.shape, np.float32)
        core = np.s_[margin:-margin, margin:-margin]
        inside[self.frame][core] = self.measured[core]
        return inside
