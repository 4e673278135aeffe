"""The devices that tests use: a pretend one that refuses host arrays and float64, and PyTorch's if it is there."""

from importlib.util import find_spec

import array_api_strict as strict
import numpy as np
import pytest

from napari_tvdeblur import _devices
from napari_tvdeblur._devices import TORCH_CPU, Device

PRETEND = "cuda:7"
NAMES = [PRETEND, pytest.param(TORCH_CPU, marks=pytest.mark.skipif(not find_spec("torch"), reason="needs PyTorch"))]


class Pretend(Device):
    """`sent` has the size of each array that was put there, and `fetched` counts those that came back."""

    def __init__(self, name=PRETEND, size=1e9):
        super().__init__(name, strict, strict.Device("no_float64"))
        self.size, self.sent, self.fetched = size, [], 0

    def put(self, array):
        self.sent.append(array.size)
        return super().put(array)

    def get(self, array):
        assert array.device == self.place
        self.fetched += 1
        return np.array(array.to_device(strict.Device("CPU_DEVICE")))

    def capacity(self):
        return self.size


def install(monkeypatch, *gpus):
    """Let the package find those `gpus`, whether PyTorch is there or not. Its processor stays what it is."""
    by_name, opened = {each.name: each for each in gpus}, _devices.opened
    monkeypatch.setattr(_devices, "find_spec", lambda name: True)
    monkeypatch.setattr(_devices, "found_gpus", lambda: tuple(by_name))
    monkeypatch.setattr(_devices, "opened", lambda name: by_name.get(name) or opened(name))
