"""Camera shake: one kernel of any shape."""

from collections.abc import Iterator

from napari_tvdeblur._blind.descent.multistart import LARGEST, MultiStart
from napari_tvdeblur._blind.estimates import described
from napari_tvdeblur._blind.families.family import Family, Proposal, Search
from napari_tvdeblur._blind.kernel_geometry import extent

_SMEARED = 0.47  # crispness from level 2 to 6, below which the path is likely to be long
_HOPELESS = 0.0175  # the gain on a coarse level below which a kernel is not worth finishing


def _propose(search: Search) -> Iterator[Proposal]:
    picture = search.picture
    largest = min(search.size or LARGEST, min(picture.grey.shape) // 3)
    descents, streak = MultiStart(picture.pyramids, largest, picture.may_be_text, search.pulse), picture.streak(largest)
    starts = [each.estimate.psf for each in search.earlier if each.estimate.detected and not each.variation]
    smeared = picture.pyramids[0].crispness(2, 6) < _SMEARED
    batches = 3 if search.size or (smeared and not starts) else int(not picture.is_crisp_at_large)
    best = descents.best(starts if streak is None else [*starts, streak], batches)
    yield Proposal(described(picture, descents.finished(best) if best.gain > _HOPELESS else best.psf()))


FAMILY = Family(
    "shake",
    _propose,
    price=0.02,  # what a free kernel saves on a sharp photo, by copying its patterns
    skipped_above=0.22,
    noun="camera shake",
    label="Camera shake",
    described=lambda estimate: f"Camera shake over {extent(estimate.psf)} px",
)
