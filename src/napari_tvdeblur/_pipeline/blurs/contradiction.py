"""Holding stated optics against the image's own spectrum."""

from collections.abc import Sequence

from napari_tvdeblur._cutoff.contradiction import other_cutoff
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._notes import Note, warning
from napari_tvdeblur._pipeline.blurs.optics import ChannelOptics, voxel_size
from napari_tvdeblur._pipeline.calibration.calibrate import exposures_of
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._stacks.compute import Monitor
from napari_tvdeblur._stacks.cutoffs import plane_samples

_MOST_CHANNELS = 3  # that are looked at; all share the pixel and the objective
_CONTRADICTED = (
    "The image has {detail} detail than the stated optics {verb}. A pixel size of about {fitting:.2g} µm would fit it, "
    "and not {stated:.3g} µm. Check the pixel size, any binning or zoom, and the NA."
)


def contradictions(
    rows: Sequence[ChannelOptics | None], request: Request, image: Dataset, progress: Progress | None
) -> list[Note]:
    """A warning if one of the first channels plainly cuts off elsewhere. STED has no cut-off to go by."""
    stated = [(k, row) for k, row in enumerate(rows) if row and row.usable and row.kind != "sted"]
    exposures, report = exposures_of([image], request.mask, ()), Monitor(progress).report
    for channel, row in stated[:_MOST_CHANNELS]:
        pixel, samples = voxel_size(image)["X"], plane_samples(exposures, channel)
        cutoff, kind = (
            2 * pixel / row.objective.lateral_scale,
            "confocal" if "excitation" in row.values else "widefield",
        )
        if shown := other_cutoff(samples, cutoff, kind, lambda: report(0)):
            words = {"detail": "finer", "verb": "pass"} if shown > cutoff else {"detail": "less", "verb": "should show"}
            return [
                warning("optics-contradicted", _CONTRADICTED, **words, fitting=pixel * shown / cutoff, stated=pixel)
            ]
    return []
