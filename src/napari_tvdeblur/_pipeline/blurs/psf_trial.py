"""Asking the referee whether a fitted PSF is really better than the stated one."""

from dataclasses import replace

from napari_tvdeblur._measure.samples import Samples
from napari_tvdeblur._measure.score import CLEAR_LEAD
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._operators.stencils import Steps
from napari_tvdeblur._pipeline.blurs.blur_model import BlurModel
from napari_tvdeblur._pipeline.calibration.channel_task import ChannelTask, calibrate_channel
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._settings import Settings
from napari_tvdeblur._weights.referee import held_out
from napari_tvdeblur._weights.search import Mapper, WeightSearch
from napari_tvdeblur._weights.trials import sample_tiles

_DESCRIBING = Settings(weight=1.0, prior="blend", noise="auto", repair=True)  # these leave nothing to search for
_BAND = 3  # rows; a single one is bridged as well by any narrow blur


def predicts_better(
    fitted: Blur, stated: Blur, samples: Samples, steps: Steps, mapper: Mapper, pulse: Progress
) -> bool | None:
    """Whether the `fitted` blur clearly predicts held-out rows better; None if no rows can be held out.

    The weight is searched for, since too small a one favours the wider blur, and too large a one the narrower.
    """
    task = ChannelTask(samples, (fitted,), steps, _DESCRIBING, BlurModel("deblur"), None, from_microscope=True)
    parameters = calibrate_channel(task, mapper, pulse)[0]
    prior = "blend-photon" if parameters.channel.photons else "blend"
    tiles = (sample_tiles(replace(parameters, blurs=(blur,)), task.repaired[0]) for blur in (fitted, stated))
    own, other = (held_out(each, _BAND) if each else [] for each in tiles)
    if not (own and other):
        return None
    best = WeightSearch(own, mapper, pulse).best([prior])
    score = WeightSearch(other, mapper, pulse).score(prior, best.weights)
    return score.evened().lag(best.score.evened()) > CLEAR_LEAD
