"""The cosine transforms of small blocks, and the variance that the flattest of them show at each brightness."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

EDGE = 16  # pixels a side of a block
_MIN_BLOCKS = 800  # blocks overlap until there are about this many
_FLAT_FRACTION = 0.3  # of the blocks at each brightness: the flattest, from which the variance is taken


class BlockSpectra:
    """`power` has a row per block and a column per cosine but the constant one, in units of `unit` squared.

    `radius` is each cosine's frequency as a share of the Nyquist frequency, and `even` marks every other cosine.
    """

    def __init__(self, blocks: np.ndarray, levels: np.ndarray | None = None) -> None:
        means = blocks.mean(axis=(1, 2), dtype=np.float64)
        self.levels, self.shape = means if levels is None else levels, blocks.shape[1:]
        self.centred = blocks - means[:, None, None].astype(blocks.dtype)
        self.unit = float(np.abs(self.centred).max()) or 1.0
        power = np.square(fft.dctn((self.centred / self.unit).astype(np.float32), axes=(1, 2), norm="ortho"))
        self.power = power.reshape(len(blocks), -1)[:, 1:]
        down, across = (index.ravel()[1:] for index in np.indices(self.shape))
        self.radius, self.even = np.hypot(down / self.shape[0], across / self.shape[1]), (down + across) % 2 == 0

    def tables(self) -> np.ndarray:
        """The power as (block, y, x)."""
        return np.pad(self.power, ((0, 0), (1, 0))).reshape(-1, *self.shape)

    def as_table(self, values: np.ndarray, constant: float = 0.0) -> np.ndarray:
        """One value per cosine, laid out by frequency along y and x."""
        return np.insert(values, 0, constant).reshape(self.shape)


def noisy_blocks(samples: Sequence[np.ndarray], most: int, smallest: int = 2) -> np.ndarray:
    """Blocks spread over the samples, without the empty ones and those with ignored pixels."""
    for edge in (edge for edge in (EDGE, 8, 4, 2) if edge >= smallest):
        shape = tuple(min(edge, *(sample.shape[axis] for sample in samples)) for axis in (-2, -1))
        count = sum(sample.size for sample in samples) / np.prod(shape)
        stride = [max(n // 2, 1) if count < _MIN_BLOCKS else n for n in shape]
        views = [sliding_window_view(each, shape, (-2, -1))[..., :: stride[0], :: stride[1], :, :] for each in samples]
        share = most / sum(view.size / np.prod(shape) for view in views)
        for taken in sorted({min(share, 1), 1}):  # everything, if the sample falls on empty ground
            blocks = np.concatenate([_subsample(view, taken) for view in views])
            blocks = blocks[np.ptp(blocks.reshape(len(blocks), np.prod(shape)), axis=1) > 0]  # false for NaN too
            if len(blocks) >= most / 2:
                break
        if len(blocks) >= 8:
            break
    blocks = _without_blank(blocks)
    return _subsample(blocks, most / max(len(blocks), 1))


def colour_blocks(frames: Sequence[np.ndarray], most: int) -> np.ndarray:
    """Whole (block, colour, y, x) blocks of (colour, z, y, x) frames, without empty ones or ignored pixels."""
    stride = EDGE // (2 if sum(each[0].size for each in frames) > _MIN_BLOCKS * EDGE**2 / 4 else 4)
    views = [
        np.moveaxis(sliding_window_view(each, (EDGE, EDGE), (-2, -1))[..., ::stride, ::stride, :, :], 0, -3)
        for each in frames
        if min(each.shape[-2:]) >= EDGE
    ]
    if not views:
        return np.zeros((0, 1, EDGE, EDGE))
    share = most / sum(np.prod(view.shape[:-3]) for view in views)
    blocks = np.concatenate([_subsample(view, share, 3) for view in views])
    usable = np.ptp(blocks, axis=(2, 3)).max(axis=1) > 0
    return _without_blank(blocks if usable.all() else blocks[usable])


def _without_blank(blocks: np.ndarray) -> np.ndarray:
    """A block that reaches into an empty or clipped area has less noise than the rest."""
    grey = blocks if blocks.ndim == 3 else blocks.sum(axis=1)
    blank = np.maximum(*((grey == grey.take([0], a)).all(axis=a).mean(axis=1) for a in (1, 2))) > 0.2
    return blocks[~blank] if 0 < blank.sum() < 0.5 * len(blocks) else blocks


def paired_blocks(first: Sequence[np.ndarray], second: Sequence[np.ndarray], most: int) -> list[np.ndarray]:
    """Blocks at the same places in two sets of samples, without those that are equal or have ignored pixels."""
    pairs = [pair for pair in zip(first, second, strict=False) if pair[0].size and min(pair[0].shape[-2:]) >= EDGE]
    share = most * EDGE**2 / max(sum(one.size for one, _ in pairs), 1)
    stride = EDGE if share < most / _MIN_BLOCKS else EDGE // 2
    blocks = [np.zeros((0, EDGE, EDGE), np.float32)] * 2
    for k, samples in enumerate(zip(*pairs, strict=True)):
        views = (sliding_window_view(each, (EDGE, EDGE), (-2, -1))[..., ::stride, ::stride, :, :] for each in samples)
        blocks[k] = np.concatenate([_subsample(view, share) for view in views])
    usable = np.minimum.reduce([np.ptp(each, axis=(1, 2)) for each in (*blocks, blocks[1] - blocks[0])]) > 0
    return [each[usable] for each in blocks]


def _subsample(blocks: np.ndarray, share: float, ndim: int = 2) -> np.ndarray:
    """That `share` of an array of blocks, picked by the golden ratio so that no rows or columns repeat."""
    count = int(np.prod(blocks.shape[:-ndim]))
    picked = np.flatnonzero(np.arange(count) * 0.6180339887 % 1 < share)
    return blocks[np.unravel_index(picked, blocks.shape[:-ndim])]


def brightness_groups(levels: np.ndarray, activity: np.ndarray) -> list[np.ndarray]:
    """Indices of blocks of similar brightness, each sorted from flat to busy."""
    count = int(np.clip(len(levels) // 60, 1, 8))
    cuts = np.linspace(0, 1, count + 1)[1:-1].tolist() + [q for q in (0.95, 0.985) if len(levels) * (1 - q) > 10]
    parts = np.split(np.argsort(levels, kind="stable"), [int(q * len(levels)) for q in cuts])
    return [part[np.argsort(activity[part], kind="stable")] for part in parts]


def variance_line(
    groups: list[np.ndarray], levels: np.ndarray, noise_power: np.ndarray, width: int, photons: bool
) -> tuple[float, float]:
    """The variance at level zero and its slope, from each block's mean `noise_power` over `width` cosines."""
    flat = [group[: max(int(_FLAT_FRACTION * len(group)), 1)] for group in groups]
    x, y = (np.array([values[chosen].mean() for chosen in flat], float) for values in (levels, noise_power))
    if len(x) == 1:
        return float(y[0]), 0.0
    error = np.sqrt(2 / (width * np.array([len(chosen) for chosen in flat])) + 0.03**2)
    constant, constant_misfit = _fit_from_below(np.ones((len(x), 1)), y, error)
    if len(x) < 3 or np.ptp(x) == 0:
        return float(constant[0]), 0.0
    (variance, slope), misfit = _fit_from_below(np.column_stack([np.ones(len(x)), x / np.ptp(x)]), y, error)
    is_significant = misfit < 0.3 * constant_misfit and variance + slope * x[-1] / np.ptp(x) > 2 * y[0]
    if variance > 0 and slope > 0 and (photons or is_significant):
        return float(variance), float(slope / np.ptp(x))
    return float(constant[0]), 0.0


def _fit_from_below(design: np.ndarray, values: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, float]:
    """A linear fit in relative terms that downweights high values, since texture only adds to the noise."""
    values = values + 1e-6 * values.max() + 1e-30
    weights = np.ones(len(values))
    for _ in range(6):
        rows = weights / (values * error)
        solution = np.linalg.lstsq(design * rows[:, None], values * rows)[0]
        excess = np.log(values / np.maximum(design @ solution, 1e-3 * values)) / error
        weights = 1 / np.sqrt(1 + np.maximum(excess / 2, 0) ** 2)
    return solution, float(np.abs(excess).mean())
