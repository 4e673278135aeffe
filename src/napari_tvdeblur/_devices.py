"""The devices that the plain solvers run on. PyTorch is imported only when one of its devices is asked for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from napari_tvdeblur._checks import allowed_memory
from napari_tvdeblur._notes import Message

CPU = "cpu"
ANY_GPU = "gpu"
TORCH_CPU = "torch:cpu"
_TORCH_NAME = re.compile(r"(cuda|mps|xpu)(:\d+)?")
_USABLE_SHARE = 0.85  # of a GPU's free memory; the rest goes to the transforms' plans and to fragmentation
_NO_TORCH = "PyTorch is not installed. It comes with this package's extra 'gpu', or with pip install torch."

DeviceArray = Any
"""An array of any library that follows the array API standard."""


class DeviceMemoryError(MemoryError):
    """A device ran out of memory."""


class Device:
    """A `place` where the arrays of the library `xp` live. This one is NumPy's, and others override what differs."""

    def __init__(self, name: str, xp: Any, place: Any) -> None:
        self.name, self.xp, self.place = name, xp, place

    def put(self, array: np.ndarray) -> DeviceArray:
        """A copy on the device, in single precision, since many GPUs have no other."""
        single = {"f": np.float32, "c": np.complex64}.get(array.dtype.kind, array.dtype)
        return self.xp.asarray(np.array(array, single, order="C"), device=self.place)

    def get(self, array: DeviceArray) -> np.ndarray:
        return np.ascontiguousarray(array)

    def capacity(self) -> float:
        """The bytes that this process can have there now."""
        return allowed_memory()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within it, running out of the device's memory raises a `DeviceMemoryError`."""
        yield


class _TorchDevice(Device):
    def __init__(self, name: str) -> None:
        import array_api_compat.torch
        import torch

        super().__init__(name, array_api_compat.torch, torch.device(name.removeprefix("torch:")))
        self._torch = torch

    def get(self, array: DeviceArray) -> np.ndarray:
        return np.ascontiguousarray(array.cpu().numpy())

    def capacity(self) -> float:
        if self.place.type == "cpu":
            return super().capacity()
        backend = getattr(self._torch, self.place.type)
        if self.place.type == "mps":
            return float(_USABLE_SHARE * backend.recommended_max_memory())
        return float(_USABLE_SHARE * (backend.mem_get_info(self.place)[0] + backend.memory_reserved(self.place)))

    @contextmanager
    def in_use(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            # Only CUDA's own allocator has a class for it. cuFFT, Metal and the processor tell it in words.
            if not re.search("out of memory|ALLOC_FAILED|allocate memory", str(error)):
                raise
            raise DeviceMemoryError(f"The device {self.name} ran out of memory.") from None


@cache
def host() -> Device:
    import array_api_compat.numpy

    return Device(CPU, array_api_compat.numpy, CPU)


@cache
def found_gpus() -> tuple[str, ...]:
    """The names of those that work. With PyTorch installed the first call takes seconds, so no GUI should wait."""
    if not find_spec("torch"):
        return ()
    try:
        import torch
    except (ImportError, OSError):
        return ()
    names = [f"{kind}:{k}" for kind in ("cuda", "xpu") for k in range(getattr(torch, kind).device_count())]
    return tuple(name for name in names + ["mps"] * torch.backends.mps.is_available() if not _fault_of(name))


def devices_named(name: Any) -> tuple[Device, ...]:
    """What the option `device` stands for: none for the compiled solvers, and all that work for "gpu"."""
    if not isinstance(name, str) or not (name in (CPU, ANY_GPU, TORCH_CPU) or _TORCH_NAME.fullmatch(name)):
        raise ValueError(f"Unknown device {name!r}. Choose cpu, gpu, torch:cpu, or a name such as cuda:1 or mps.")
    if name == CPU:
        return ()
    if name == ANY_GPU and found_gpus():
        return tuple(map(opened, found_gpus()))
    if not find_spec("torch"):
        raise _absent(name, _NO_TORCH)
    if fault := "PyTorch finds no GPU that works." if name == ANY_GPU else _fault_of(name):
        raise _absent(name, fault)
    return (opened(name),)


@cache
def opened(name: str) -> Device:
    return _TorchDevice(name)


@cache
def _fault_of(name: str) -> str | None:
    """What keeps a device from doing a transform, which an old driver or an old macOS may."""
    try:
        device = opened(name)
        device.get(device.xp.abs(device.xp.fft.rfftn(device.put(np.ones((2, 4, 4))))))
    except Exception as error:  # PyTorch raises anything from an AssertionError to an OSError
        return f"PyTorch says: {str(error).strip().partition(chr(10))[0][:200]}"
    return None


def _absent(name: str, cause: str) -> ValueError:
    return ValueError(Message("no-device", "The device {name!r} is not available. {cause}", name=name, cause=cause))
