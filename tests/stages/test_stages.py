"""The list of stages, and the smaller ones."""

from dataclasses import dataclass

import numpy as np
from skimage import data as pictures

import napari_tvdeblur as tv
from benchmarks.common import add_noise, isnr
from napari_tvdeblur import _stages
from napari_tvdeblur._notes import info
from napari_tvdeblur._stages.fitting import FittedStage, Moment


@dataclass(frozen=True)
class Subtract(FittedStage):
    level: float

    moment = Moment.TRIAL

    @classmethod
    def fit(cls, fitting):
        return cls(fitting.samples.span[0]), [info("subtracted", "The darkest value was subtracted.")]

    def deliver(self, pixels, frame):
        return pixels - self.level

    def stored(self):
        return {"subtracted": self.level}

    @classmethod
    def from_record(cls, measured):
        return cls(measured["subtracted"])


def test_a_new_stage_needs_only_its_line_to_be_run_stored_and_reused(monkeypatch):
    monkeypatch.setattr(_stages, "STAGES", (*_stages.STAGES, Subtract))
    control = tv.denoise(7 + np.eye(32), weight=0)
    assert "subtracted" in [note.code for note in control.notes]
    np.testing.assert_allclose(control.image, np.eye(32))
    np.testing.assert_allclose(tv.run(control, 10 + np.eye(32)).image, 3 + np.eye(32))


def test_lamps_far_above_white_do_not_keep_a_photo_from_being_denoised():
    light = (pictures.coffee()[40:232, 150:342] / 255) ** 2.2
    light[30:40, 30:40] = light[150:160, 90:100] = 1000
    image = add_noise(light, 0.02).astype(np.float32)
    result = tv.restore(image, None)
    assert isnr(light, image, result.image) > 5 and [note.code for note in result.notes] == ["highlights-kept"]
    np.testing.assert_array_equal(result.image[light > 1], image[light > 1])
    np.testing.assert_allclose(tv.run(result, image).image, result.image, atol=1e-3)
