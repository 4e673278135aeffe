"""What planning reads of a lazy array."""

import dask.array as da
import numpy as np
import pytest

from napari_tvdeblur._stacks.axes import Layout
from napari_tvdeblur._stacks.exposures import Exposures
from napari_tvdeblur._stacks.survey import columns, richest_place, richest_volumes, survey


@pytest.mark.parametrize(
    "sample",
    [
        lambda exposures: [window for _, window in richest_volumes(exposures, 0, (8, 32, 32))],
        lambda exposures: [span.start for span in richest_place(exposures, 0, (8, 32, 32))],
        lambda exposures: list(columns(exposures, 0)),
        lambda exposures: survey(exposures, 0).windows,
    ],
    ids=["volumes", "place", "columns", "windows"],
)
def test_a_sample_makes_no_plane_twice(sample):
    volume, made = np.random.default_rng(0).random((12, 100, 100), np.float32), []

    def noted(plane, block_id):
        made.append(block_id)
        return plane

    lazy = da.from_array(volume, (1, -1, -1)).map_blocks(noted, meta=volume[:0, :0, :0])
    layout = Layout("ZYX", volume.shape, volume=True)
    np.testing.assert_array_equal(*(sample(Exposures((each,), None, layout)) for each in (lazy, volume)))
    assert 0 < len(made) == len(set(made))
