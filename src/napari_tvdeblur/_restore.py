"""The public restoring functions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._docstrings import with_parameters_of
from napari_tvdeblur._files.images import load
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur._pipeline.blurs.psfs import given_psfs, is_psf_list, restoring_recipe
from napari_tvdeblur._pipeline.effort import effort
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._pipeline.recipes.reuse import as_recipe
from napari_tvdeblur._pipeline.run import check_result_fits, computed, run_request
from napari_tvdeblur._progress import Progress, part_of
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._settings import PerChannel, Settings, TileSize, Weight
from napari_tvdeblur._stacks.arrays import as_array, as_dataset
from napari_tvdeblur._stacks.labels import is_labelled
from napari_tvdeblur.psf._geometry import as_real

_DECIDING = METHODS["restore"].defaults


def deblur(
    image: Any,
    psf: Any,
    *,
    weight: Weight = Settings.weight,
    smoothing: float = Settings.smoothing,
    prior: str = Settings.prior,
    noise: str = Settings.noise,
    sigma: PerChannel = Settings.sigma,
    gain: PerChannel = Settings.gain,
    offset: PerChannel = Settings.offset,
    psf_error: float = Settings.psf_error,
    aberration: str | None = Settings.aberration,
    varying: str | bool = Settings.varying,
    temporal: str | bool = Settings.temporal,
    direction: str = Settings.direction,
    align_channels: Any = Settings.align_channels,
    align_planes: str | bool = Settings.align_planes,
    align_frames: bool = Settings.align_frames,
    boundary: str = Settings.boundary,
    solver: str = Settings.solver,
    likelihood: str = Settings.likelihood,
    nonnegative: bool | None = Settings.nonnegative,
    gamma: float = Settings.gamma,
    saturation: str | float | None = Settings.saturation,
    repair: bool | None = Settings.repair,
    texture: bool = Settings.texture,
    tile: TileSize = Settings.tile,
    max_iter: int = Settings.max_iter,
    tol: float | None = Settings.tol,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Undo a known blur by minimising ``½‖psf ∗ x − image‖² + weight · R(x)``.

    Parameters
    ----------
    image : array_like, Dataset or path
        A NumPy, dask or zarr array, a list of pyramid levels, what `load` returns, or a file's path. An xarray or a
        bioio image brings its axes, steps and channel names.
    psf : array_like, Dataset, path or list
        A 2-D or 3-D array with its origin at ``n // 2``, what `load` returns, a file's path, or a list of those with
        one per channel.
    weight : str, float or list
        More is smoother. ``"auto"`` minimises an estimate of the error and ``"bayes"`` follows Oliveira's
        update rule. Otherwise a number, a pair for a two-term prior, or a list of those, one per channel.
    smoothing : float
        A factor on the weight, to lean smoother or sharper than the automatic choice.
    prior : str
        ``R``. The default is ``"tv"``. For Poisson noise with ``weight="auto"``, and for ``noise="auto"``, it is
        the better of total variation and its blend with second order.
    noise : {"gaussian", "poisson", "auto"}
        With ``"poisson"`` the first term is the negative log-likelihood of ``(image − offset) / gain``.
        ``"auto"`` takes whichever each channel shows; the result's ``settings["noise"]`` says which.
    sigma, gain, offset : float or list of float, optional
        The noise, measured unless given: one number, or one per channel.
    psf_error : float
        How inexact the PSF is, as a share such as 0.04. The automatic weight rises to allow for it.
    aberration : "auto" or None
        ``"auto"`` fits a 3-D PSF that is made from optics to the stack, and None uses it as stated. A PSF that is given
        as an array or a shape is never fitted.
    varying : bool or "auto"
        Whether such a PSF may change with depth, or the blur that `restore` finds in a photo over its frame. ``"auto"``
        lets it where the image clearly shows that.
    temporal : bool or "auto"
        Whether the frames along T help each other. ``"auto"`` lets them where a trial shows that it lowers the error.
        The `weight` is that for a frame alone, and is lowered by as much as the neighbours lower the noise.
    direction : {"auto", "inward", "outward"}
        ``"inward"`` if each plane lies deeper in the sample than the last, or else ``"outward"``. ``"auto"`` takes it
        from the file, or else from the stack.
    align_channels : bool, Dataset or path
        Move the channels onto the first. True goes by the image itself, which assumes that they share their structures.
        An image of multicolour beads in the same channels keeps any real offset between those.
    align_planes : bool or "auto"
        Move the planes of a z-stack sideways onto their mean position. ``"auto"`` does so where they clearly wobble.
    align_frames : bool
        Remove the drift along T, toward the first frame.
    boundary : {"unknown", "periodic"}
        ``"unknown"`` lets the scene continue past the frame; ``"periodic"`` wraps it around.
    solver : {"auto", "mm"}
        ``"mm"`` runs majorization-minimization instead of the fastest solver.
    likelihood : {"plain", "derivative"}
        ``"derivative"`` fits first and second derivatives too. For quadratic priors.
    nonnegative : bool, optional
        Forbid negative results. On for Poisson noise unless set.
    gamma : float
        2.2 restores a gamma-encoded photo in linear light and encodes it again.
    saturation : "auto", float or None
        Pixels from this value up count as lower bounds only. ``"auto"`` finds clipped highlights.
    repair : bool, optional
        Treat fill areas, dropped planes and hot pixels as missing, take out scan lines, and allow for noise that was
        cut off at the lowest value. On when the weight is automatic, unless set.
    texture : bool
        Follow the solver with shrinkage of groups of similar patches, which keeps fine texture. It leans smoother or
        sharper with the weight. A volume that is deblurred in 3-D skips it.
    tile : "auto", int, tuple of int or None
        Edge of a tile in pixels, one number or one per axis. None restores each plane or volume whole.
    max_iter : int
        The most iterations that the solver may take.
    tol : float, optional
        The solver's tolerance, if not its own. ``tol=0`` runs exactly `max_iter` iterations.
    mask : array_like of bool, optional
        True where a pixel is valid. The others are filled in.
    axes : str, optional
        One letter of ``TCZYXSQ`` per dimension.
    spacing : dict, optional
        Voxel size by axis letter.
    device : str
        Where the solvers and their trials run: ``"cpu"``, ``"gpu"`` for any that works, one of PyTorch's names such as
        ``"cuda:1"`` and ``"mps"``, or ``"torch:cpu"`` for the GPU's code on the processor.
        All but the first need PyTorch.
    memory : float or str, optional
        The most that the run may use, as bytes or such as ``"8GB"``. Unless given, half of what the machine allows.
    progress : callable, optional
        Called with the fraction done, possibly from another thread. An exception that it raises stops the run.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> tv.deblur(np.eye(64), tv.psf.gaussian(1.0), weight=0.01).image.shape
    (64, 64)
    """
    return _run("deblur", [image], _exact(psf), locals())


@with_parameters_of(deblur)
def restore(
    image: Any,
    psf: Any = "auto",
    *,
    weight: Weight = Settings.weight,
    smoothing: float = Settings.smoothing,
    prior: str = Settings.prior,
    noise: str = _DECIDING.noise,
    sigma: PerChannel = Settings.sigma,
    gain: PerChannel = Settings.gain,
    offset: PerChannel = Settings.offset,
    psf_error: float = Settings.psf_error,
    aberration: str | None = _DECIDING.aberration,
    varying: str | bool = _DECIDING.varying,
    temporal: str | bool = _DECIDING.temporal,
    direction: str = Settings.direction,
    align_channels: Any = Settings.align_channels,
    align_planes: str | bool = _DECIDING.align_planes,
    align_frames: bool = Settings.align_frames,
    boundary: str = Settings.boundary,
    solver: str = Settings.solver,
    likelihood: str = Settings.likelihood,
    nonnegative: bool | None = Settings.nonnegative,
    gamma: float = Settings.gamma,
    saturation: str | float | None = Settings.saturation,
    repair: bool | None = Settings.repair,
    texture: bool = _DECIDING.texture,
    tile: TileSize = Settings.tile,
    max_iter: int = Settings.max_iter,
    tol: float | None = Settings.tol,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Remove noise and undo the blur, deciding everything that is not given.

    The result's `notes` say what was assumed, mended or left out. A PSF is never invented.

    Parameters
    ----------
    psf : str, array_like, Dataset, path, list or None
        ``"auto"`` takes the optics in the file, or else the blur that a photo shows, or else only removes noise.
        None only removes noise. An array, a path or what `load` returns is mended if it is a raw measurement, and
        resampled to the image's voxels. Text such as ``"gaussian:1.5"`` names a shape or optics, as on the command
        line. A list gives one of these per channel.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> tv.restore(np.eye(64), "gaussian:1", weight=0.01).image.shape
    (64, 64)
    """
    return _apply(restoring_recipe(psf, _settings(locals())), [image], locals())


@with_parameters_of(deblur)
def run(
    recipe: Any,
    image: Any,
    *,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Apply a saved recipe, or restore `image` exactly as an earlier result was.

    Parameters
    ----------
    recipe : path, Restoration or Dataset
        The path of a recipe file. Or an earlier result, as a `Restoration`, its saved file or what `load` returns
        for that: its PSF, noise, prior and weight are then reused, so that the two images can be compared.
    image : array_like, Dataset, path or list
        As for `deblur`; a list of exposures if the recipe combines them.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> control = tv.denoise(np.eye(64), weight=0.25)
    >>> tv.run(control, np.eye(48)).weight
    0.25
    """
    found = as_recipe(recipe)
    several = found.method == "deblur_frames" and not isinstance(image, str | PathLike | Dataset)
    return _apply(found, list(image) if several else [image], locals())


@with_parameters_of(deblur)
def denoise(
    image: Any,
    *,
    weight: Weight = Settings.weight,
    smoothing: float = Settings.smoothing,
    prior: str = Settings.prior,
    noise: str = Settings.noise,
    sigma: PerChannel = Settings.sigma,
    gain: PerChannel = Settings.gain,
    offset: PerChannel = Settings.offset,
    temporal: str | bool = Settings.temporal,
    align_channels: Any = Settings.align_channels,
    align_planes: str | bool = Settings.align_planes,
    align_frames: bool = Settings.align_frames,
    boundary: str = Settings.boundary,
    solver: str = Settings.solver,
    nonnegative: bool | None = Settings.nonnegative,
    gamma: float = Settings.gamma,
    repair: bool | None = Settings.repair,
    texture: bool = Settings.texture,
    tile: TileSize = Settings.tile,
    max_iter: int = Settings.max_iter,
    tol: float | None = Settings.tol,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Remove noise by minimising ``½‖x − image‖² + weight · R(x)``, in 3-D if `axes` has a Z.

    For total variation, `weight` is that of scikit-image's ``denoise_tv_chambolle`` on the same floats.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> noisy = np.random.default_rng(0).normal(100, 5, (64, 64))
    >>> bool(tv.denoise(noisy).image.std() < 1)
    True
    """
    return _run("denoise", [image], (), locals())


@with_parameters_of(deblur)
def deblur_frames(
    frames: Sequence[Any],
    psfs: Sequence[Any],
    *,
    weight: Weight = Settings.weight,
    smoothing: float = Settings.smoothing,
    prior: str = Settings.prior,
    sigma: PerChannel = Settings.sigma,
    psf_error: float = Settings.psf_error,
    boundary: str = Settings.boundary,
    solver: str = Settings.solver,
    likelihood: str = Settings.likelihood,
    nonnegative: bool | None = Settings.nonnegative,
    gamma: float = Settings.gamma,
    saturation: str | float | None = Settings.saturation,
    repair: bool | None = Settings.repair,
    texture: bool = Settings.texture,
    tile: TileSize = Settings.tile,
    max_iter: int = Settings.max_iter,
    tol: float | None = Settings.tol,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Restore one image from several aligned exposures, each with its own PSF and noise.

    Each data term is divided by its noise variance, relative to the least noisy exposure.

    Parameters
    ----------
    frames : list
        The exposures, each as `deblur` takes an image. `axes` describes one of them.
    psfs : list
        One PSF per exposure.
    sigma : float or list of float, optional
        The noise, measured unless given: one number, or one per exposure.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> psfs = [tv.psf.motion(5, 0), tv.psf.motion(5, 90)]
    >>> tv.deblur_frames([np.eye(64)] * 2, psfs, weight=0.01).image.shape
    (64, 64)
    """
    if not len(frames) or len(frames) != len(psfs):
        raise ValueError(f"There are {len(frames)} frames and {len(psfs)} PSFs. Give one PSF per frame.")
    return _run("deblur_frames", list(frames), _exact(list(psfs)), locals())


@with_parameters_of(deblur)
def richardson_lucy(
    image: Any,
    psf: Any,
    *,
    iterations: int = Settings.iterations,
    offset: PerChannel = Settings.offset,
    align_channels: Any = Settings.align_channels,
    align_planes: str | bool = Settings.align_planes,
    align_frames: bool = Settings.align_frames,
    boundary: str = Settings.boundary,
    gamma: float = Settings.gamma,
    saturation: str | float | None = Settings.saturation,
    repair: bool | None = Settings.repair,
    tile: TileSize = Settings.tile,
    mask: Any = None,
    axes: str | None = None,
    spacing: Mapping[str, float] | None = None,
    device: str = Machine.device,
    memory: float | str | None = Machine.memory,
    progress: Progress | None = None,
) -> Restoration:
    """Undo a known blur by accelerated Richardson-Lucy, which has no prior: `iterations` limits the noise.

    Parameters
    ----------
    iterations : int
        15 do about as much as 45 plain ones.
    offset : float or list of float, optional
        The intensity that means no light, 0 unless given. Pixels below it count as dark.

    Returns
    -------
    Restoration
        Its `image` is in the input's units. It is lazy if the input is.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> tv.richardson_lucy(np.eye(64) + 1, tv.psf.gaussian(1.0), iterations=5).iterations
    5
    """
    return _run("richardson_lucy", [image], _exact(psf), locals())


def _run(method: str, images: Sequence[Any], psfs: tuple[GivenPsf, ...], arguments: Mapping[str, Any]) -> Restoration:
    return _apply(Recipe(method, _settings(arguments), psfs), images, arguments)


def _settings(arguments: Mapping[str, Any]) -> Settings:
    """Beads that are given as an image go with the request, since settings are stored."""
    return Settings.among({**arguments, "align_channels": True} if _beads(arguments) else arguments)


def _beads(arguments: Mapping[str, Any]) -> Dataset | None:
    given = arguments.get("align_channels")
    return _unplaced(given) if isinstance(given, Dataset) or hasattr(given, "shape") else None


def _apply(recipe: Recipe, images: Sequence[Any], arguments: Mapping[str, Any]) -> Restoration:
    """NumPy input gives a NumPy result; any other stays lazy."""
    machine, progress = Machine.checked(arguments["device"], arguments["memory"]), arguments["progress"]
    with machine.in_use():
        datasets = tuple(load(each) if isinstance(each, str | PathLike) else _unplaced(each) for each in images)
        if in_memory := isinstance(data := datasets[0].data, np.ndarray):
            check_result_fits(data.shape, data.dtype)
    mask, axes, spacing = (arguments[name] for name in ("mask", "axes", "spacing"))
    request = Request(recipe, datasets, mask, axes, spacing, _beads(arguments), machine)
    if not in_memory:
        return run_request(request, progress)
    share = effort(request).calibrating
    return computed(run_request(request, part_of(progress, 0, share)), part_of(progress, share, 1))


def _unplaced(image: Any) -> Dataset:
    return replace(image, data=as_array(image.data)) if isinstance(image, Dataset) else as_dataset(image, None, None)


def _exact(psf: Any) -> tuple[GivenPsf, ...]:
    """One PSF, or one per channel, to be used as it is. One that was loaded is resampled to the image's voxels."""
    psfs: list[GivenPsf] = []
    for each in psf if is_psf_list(psf) else [psf]:
        described = isinstance(each, Dataset | PathLike | str) or is_labelled(each)
        psfs += given_psfs(each) if described else [GivenPsf(values=as_real(each))]
    return tuple(replace(each, origin="argument") for each in psfs)
