"""Finding hot and dead pixels and cosmic rays: spikes that stand out of the noise and that light cannot have made.

Light that peaks in one pixel also raises that pixel's neighbours. The *spill* is their summed rise, as a share of the
peak's own.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from napari_tvdeblur._measure.noise.model import Noise
from napari_tvdeblur._measure.score import CLEAR_LEAD

SIGNIFICANT = 7.5  # standard deviations; noise alone passes 6.5 a few times in a large photo
_MIN_PROMINENCE = 0.6  # of its height, by which a spike stands above its neighbours
_PHOTON_TAIL = 8  # photons added to the significant height, since low counts have a long tail
LONE_SPILL = 0.3  # even an undersampled star spills more
_MAX_SPILL = 1.5  # a pair of hot pixels spills 1
MANY_SPIKES = 2e-3  # of the pixels; from here on spikes hide each other and pass for noise
_MIN_LINE_SPILL = 1.0  # a line's two flanks together; a Gaussian of width 0.85 gives that
_MAX_TRACK_PIXELS = 40  # a larger feature is no track
_AT_ONCE = 100_000  # patches, which bounds the memory
_MAX_TRACKS = 500  # that are examined in one plane of a tile

_EIGHT_CONNECTED = np.ones((3, 3), bool)
_DOWN, _ACROSS = (offset.ravel() - 2 for offset in np.indices((5, 5)))  # (y, x) offsets within a 5 × 5 patch
_RING = np.maximum(np.abs(_DOWN), np.abs(_ACROSS))  # each one's distance from the centre, in pixels


def spill_limit(
    psf: np.ndarray | None, frames: Sequence[np.ndarray], next_planes: Sequence[np.ndarray], noise: Noise
) -> float:
    """The spill below which a spike is a defect; 0 if nothing can tell.

    A 2-D `psf` sets that limit. Without one, lone pixels are defects if those of `frames` mostly repeat at the same
    places in their `next_planes`.
    """
    if psf is not None:
        spill = 9 * ndimage.uniform_filter(psf, 3, mode="constant") / np.maximum(psf, 1e-30) - 1
        if (limit := min(0.4 * float(spill[psf >= 0.5 * psf.max()].min()), _MAX_SPILL)) > 2 * LONE_SPILL:
            return limit
    found = repeated = 0
    for frame, following in zip(frames, next_planes, strict=False):
        first, second = (find_spikes(each, noise, LONE_SPILL) for each in (frame, following))
        found, repeated = found + int(first.sum()), repeated + int(np.sum(first & second))
    return LONE_SPILL if repeated > found / 2 else 0.0


def find_spikes(frame: np.ndarray, noise: Noise, limit: float, significant: float = SIGNIFICANT) -> np.ndarray:
    """Where the planes of a (colour, z, y, x) frame have spikes that spill less than `limit`."""
    spikes = np.zeros(frame.shape, bool)
    if not limit or min(frame.shape[-2:]) < 5:
        return spikes
    from napari_tvdeblur._measure.repair.loops import standing_out  # loads numba, so not before it is needed

    planes = np.ascontiguousarray(frame).reshape(-1, *frame.shape[-2:])
    marks = standing_out(planes, frame.dtype.type(_MIN_PROMINENCE * significant * _lowest_sigma(frame, noise)))
    marked = np.flatnonzero(marks)
    for some in np.array_split(marked, len(marked) // _AT_ONCE + 1):
        some = some[_are_prominent(_patches(frame, some, _RING < 2), noise, significant)]
        spikes.ravel()[some] = _are_spikes(_patches(frame, some, _RING < 3), noise, limit, significant)
    return spikes


def _patches(frame: np.ndarray, places: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """A row for each flat index, of those pixels that are `taken` of the 5 × 5 around it."""
    colour, z, y, x = np.unravel_index(places, frame.shape)
    rows, columns = (
        n - 1 - np.abs(n - 1 - np.abs(at[:, None] + offsets[taken]))  # mirrored at the frame
        for at, offsets, n in ((y, _DOWN, frame.shape[2]), (x, _ACROSS, frame.shape[3]))
    )
    return np.asarray(frame[colour[:, None], z[:, None], rows, columns], float)


def _are_prominent(patches: np.ndarray, noise: Noise, significant: float) -> np.ndarray:
    """A quick first look at rows of 3 × 3 pixels, since the noise of a bright part is far above the frame's lowest.

    A spike stands clear of three of the four pairs of opposite neighbours, whatever the scene's slope.
    """
    rises = np.sort(patches[:, 4:5] - (patches[:, :4] + patches[:, :4:-1]) / 2, axis=1)
    sigma = noise.floored_variance(patches.min(axis=1)) ** 0.5
    return np.asarray(np.maximum(rises[:, 1], -rises[:, 2]) > _MIN_PROMINENCE * significant * sigma)


def nothing_else_is_sharp(frames: Sequence[np.ndarray], noise: Noise) -> bool:
    """Whether there are lone spikes or tracks in a scene that is otherwise too soft to have made them.

    A field of stars or puncta is not such a scene: there is nothing else in it, or their neighbours rise toward them.
    """
    defects = others = 0
    contrast, rises = 0.0, []
    for frame in frames:
        frame = frame[:, :: frame.shape[1] // 3 + 1]
        if not (found := find_spikes(frame, noise, LONE_SPILL) | find_tracks(frame, noise)).any():
            continue
        rest = np.where(found, np.nan, frame.astype(float))
        curvature = np.fmax(*(np.abs(ndimage.correlate1d(rest, [-0.5, 1, -0.5], axis)) for axis in (2, 3)))
        sigma = np.sqrt(noise.floored_variance(rest))
        defects, others = defects + int(found.sum()), others + int(np.sum(curvature > SIGNIFICANT * sigma))
        contrast = max(contrast, float(np.nanstd(rest)))
        rises.append(_rise_toward(found, rest))
    if defects <= max(others, 3) or contrast <= 1.5 * noise.sigma:
        return False
    rise = np.concatenate(rises)
    return bool(rise.sum() <= CLEAR_LEAD * rise.std() * rise.size**0.5)


def _rise_toward(found: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """With the `found` pixels left out: by how much each of their neighbours lies above the pixel behind it."""
    rises = []
    for axis, step in product((2, 3), (1, -1)):
        marks, values = (np.moveaxis(each, axis, 0)[::step] for each in (found, rest))
        rises.append((values[1:-1] - values[2:])[marks[:-2]])
    rise = np.concatenate(rises)
    return rise[np.isfinite(rise)]


def significance(frames: Sequence[np.ndarray], noise: Noise, limit: float) -> float:
    """In standard deviations. The more defects there plainly are, the likelier a lower spike is one too."""
    rate = sum(int(find_spikes(each, noise, limit).sum()) for each in frames) / sum(each.size for each in frames)
    return float(np.interp(np.log10(rate + 1e-9), (-5, -4, -2), (SIGNIFICANT, 5, 4)))


def sees_tracks(psf: np.ndarray | None) -> bool:
    """Whether a 2-D `psf` widens a thin line of light in any direction, so that none can pass for a track."""
    if psf is None:
        return False
    padded, bright = np.pad(psf, 1), np.pad(psf >= 0.5 * psf.max(), 1)
    beside = (np.roll(padded, 1, axis) + np.roll(padded, -1, axis) for axis in (0, 1))
    return bool(min((each[bright] / padded[bright]).min() for each in beside) > _MIN_LINE_SPILL)


def find_tracks(frame: np.ndarray, noise: Noise) -> np.ndarray:
    """Where a (colour, z, y, x) frame has a few bright pixels in a row that spill nothing, as a cosmic ray leaves."""
    tracks = np.zeros(frame.shape, bool)
    if min(frame.shape[-2:]) < 5:
        return tracks
    from napari_tvdeblur._measure.repair.loops import steep_peaks  # loads numba, so not before it is needed

    planes = np.ascontiguousarray(frame).reshape(-1, *frame.shape[-2:])
    marks = steep_peaks(planes, frame.dtype.type(SIGNIFICANT * _lowest_sigma(frame, noise)))
    for index in np.flatnonzero(marks.any(axis=(1, 2))):
        plane, found = planes[index], tracks.reshape(planes.shape)[index]
        labels, _ = ndimage.label(marks[index], _EIGHT_CONNECTED)
        boxes, sizes = ndimage.find_objects(labels), np.bincount(labels[marks[index]])[: _MAX_TRACKS + 1]
        for number in np.flatnonzero((sizes > 1) & (sizes <= _MAX_TRACK_PIXELS)):
            around = tuple(slice(max(span.start - 3, 0), span.stop + 3) for span in boxes[number - 1])
            if _is_track(plane[around], own := labels[around] == number, noise):
                found[around] |= own
    return tracks


def _is_track(patch: np.ndarray, own: np.ndarray, noise: Noise) -> bool:
    if np.isnan(patch).any():
        return False
    near = ndimage.binary_dilation(own, _EIGHT_CONNECTED)
    rim, outside = patch[near & ~own].astype(float), patch[ndimage.binary_dilation(near, _EIGHT_CONNECTED) & ~near]
    if not outside.size:
        return False
    background = float(np.median(outside))
    heights = patch[own] - background
    sigma = float(noise.floored_variance(np.array(background))) ** 0.5
    significant = np.median(heights) > SIGNIFICANT * sigma + _PHOTON_TAIL * noise.gain
    # A line of the scene goes on, or fades; a track ends.
    clear = rim.max() - background < (1 - _MIN_PROMINENCE) * np.median(heights)
    return bool(significant and clear and (rim - background).sum() < 2 * LONE_SPILL * heights.sum())


def _lowest_sigma(frame: np.ndarray, noise: Noise) -> float:
    """The noise in the frame's darkest place."""
    return float(noise.floored_variance(np.fmin.reduce(frame, axis=None)) ** 0.5)


def _are_spikes(patches: np.ndarray, noise: Noise, limit: float, significant: float) -> np.ndarray:
    """For rows of 5 × 5 pixels. A patch with a gap in it is left alone."""
    # Where a PSF makes the scene smooth, its slope can be taken off.
    slopes = (
        np.median(np.diff(patches.reshape(-1, 5, 5), axis=axis).reshape(-1, 20), axis=1, keepdims=True)
        for axis in (1, 2)
    )
    patches = patches - sum(map(np.multiply, slopes, (_DOWN, _ACROSS))) * (limit > LONE_SPILL)
    centre, inner, outer = (patches[:, np.equal(_RING, ring)] for ring in range(3))
    level = np.median(inner, axis=1)
    height = centre[:, 0] - level
    scatter = 1.5 * np.median(np.abs((inner + inner[:, ::-1]) / 2 - level[:, None]), axis=1)
    sigma = np.maximum(noise.floored_variance(level) ** 0.5, scatter)
    tail = np.where(height > 0, _PHOTON_TAIL * noise.gain * (significant / SIGNIFICANT) ** 2, 0)
    spikes = np.abs(height) > significant * sigma + tail
    # It must also stand clear of its surroundings, unlike a thin streak; one pixel may be the other half of a pair.
    around = inner if significant < SIGNIFICANT and limit > LONE_SPILL else patches[:, _RING > 0]
    spikes &= np.sort(np.sign(height)[:, None] * (centre - around), axis=1)[:, 1] > _MIN_PROMINENCE * np.abs(height)
    background = np.median(outer, axis=1)
    rises = np.sort(np.sign(height)[:, None] * (inner - background[:, None]), axis=1)
    # Among many defects the highest neighbour may be another, whereas light spills to all sides.
    spill = rises.sum(axis=1) if significant > 4.5 else rises[:, :-1].sum(axis=1) + rises[:, -2]
    # Noise may have lowered the spill of a real spot, unless defects are common enough to be likelier than that.
    margin = sigma * np.interp(significant, (5, SIGNIFICANT), (0, 9)) * (limit > LONE_SPILL)
    return spikes & (spill + margin < limit * np.abs(centre[:, 0] - background))
