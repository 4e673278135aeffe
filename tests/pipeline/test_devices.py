"""Whole runs on a device, beside those of the compiled solvers."""

import threading
from importlib.util import find_spec

import dask
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_tvdeblur as tv
from napari_tvdeblur import _devices, _machine
from napari_tvdeblur._devices import TORCH_CPU, DeviceMemoryError
from napari_tvdeblur._machine import Machine, free_device
from napari_tvdeblur._tile import solving
from tests.devices import NAMES, PRETEND, Pretend, install
from tests.files.test_files import interrupt_at

PSF = tv.psf.gaussian(1.5)


@pytest.fixture
def gpu(monkeypatch):
    install(monkeypatch, device := Pretend())
    return device


def photons(scene):
    return np.random.default_rng(0).poisson(ndimage.gaussian_filter(scene, 1.5) / 3).astype(np.float32)


def distance(image, usual):
    return np.linalg.norm(image - usual) / np.linalg.norm(usual - usual.mean())


CALLS = {
    "restore": lambda image, **how: tv.restore(image, PSF, **how),
    "restore with no blur": lambda image, **how: tv.restore(image, None, mask=np.eye(len(image)) == 0, **how),
    "denoise": lambda image, **how: tv.denoise(image, weight=3, **how),
    "deblur": lambda image, **how: tv.deblur(image, PSF, weight=0.5, tile=40, **how),
    "deblur_frames": lambda image, **how: tv.deblur_frames([image, image + 1], [PSF, PSF], weight=0.5, **how),
    "richardson_lucy": lambda image, **how: tv.richardson_lucy(image, PSF, **how),
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call_and_its_trials_run_on_the_device(call, name, scene, gpu, monkeypatch):
    usual = call(image := photons(scene[20:92, 30:102]))
    monkeypatch.setattr(solving, "_compiled", lambda: pytest.fail("a solve ran on the processor"))
    result = call(image, device=name)
    assert distance(result.image, usual.image) < 0.01 and result.image.dtype == np.float32
    assert result.settings == usual.settings and result.weight == pytest.approx(usual.weight, rel=0.01)


def test_a_stored_result_names_no_machine_and_runs_on_any(scene, gpu, tmp_path):
    image = photons(scene[:40, :40])
    saved = tv.save(tv.denoise(image, weight=3, device="gpu", memory="1GB"), tmp_path / "a.ome.tif").path
    assert not {"device", "memory"} & {*tv.load(saved).record, *tv.load(saved).record["settings"]}
    solves = gpu.fetched
    usual = tv.run(saved, image).image
    assert gpu.fetched == solves and distance(tv.run(saved, image, device=PRETEND).image, usual) < 0.01
    assert gpu.fetched == solves + 1


@pytest.mark.parametrize("name", ["cuda:99", "tpu", "", 0, None])
def test_a_device_that_is_absent_is_named(name):
    with pytest.raises(ValueError, match=f"device {name!r}"):
        tv.denoise(np.eye(8), device=name)


@pytest.mark.parametrize("name", ["gpu", "mps", TORCH_CPU])
def test_without_pytorch_the_error_says_how_to_get_it(name, monkeypatch):
    monkeypatch.setattr(_devices, "find_spec", lambda name: None)
    monkeypatch.setattr(_devices, "found_gpus", _devices.found_gpus.__wrapped__)
    assert _devices.found_gpus() == ()
    with pytest.raises(ValueError, match=f"{name!r} is not available.*pip install torch"):
        tv.denoise(np.eye(8), device=name)


def test_the_papers_solver_is_not_run_elsewhere_in_silence(gpu):
    with pytest.raises(ValueError, match="only with device='cpu'"):
        tv.denoise(np.eye(8), solver="mm", device="gpu")


@pytest.mark.skipif(not find_spec("torch"), reason="needs PyTorch")
def test_pytorch_running_out_of_memory_is_told_from_its_other_errors():
    device = _devices.opened(TORCH_CPU)
    with pytest.raises(DeviceMemoryError, match=TORCH_CPU), device.in_use():
        device.xp.empty((2**58,))
    with pytest.raises(RuntimeError, match="size"), device.in_use():
        device.xp.ones(2) + device.xp.ones(3)


@pytest.mark.parametrize("foreseen", [True, False])
def test_tiles_are_halved_until_they_fit_the_device(scene, gpu, foreseen, monkeypatch):
    image, put = photons(scene), gpu.put
    usual = tv.deblur(image, PSF, weight=0.5)

    def limited(array):
        if array.size > 25_000:
            assert not foreseen
            raise DeviceMemoryError("Full.")
        return put(array)

    gpu.size = 2e6 if foreseen else 1e9
    monkeypatch.setattr(gpu, "put", limited)
    result = tv.deblur(image, PSF, weight=0.5, device="gpu")
    assert gpu.fetched > 1 and distance(result.image, usual.image) < 0.01
    assert [note.code for note in result.notes if note not in usual.notes] == ["in-pieces"]


def test_a_device_that_holds_no_piece_ends_the_run(scene, gpu, monkeypatch):
    def full(array):
        raise DeviceMemoryError("Full.")

    monkeypatch.setattr(gpu, "put", full)
    with pytest.raises(MemoryError, match="device='cpu'"):
        tv.denoise(scene, weight=1, device="gpu")
    assert not _machine._busy and not _machine._reserved


def test_threads_take_a_gpu_each_and_wait_for_their_turn(monkeypatch):
    install(monkeypatch, Pretend("cuda:5"), Pretend("cuda:6"))
    taken = []

    def third():
        with Machine("gpu").in_use(), free_device() as device:
            taken.append(device.name)

    with Machine("gpu").in_use(), free_device() as first:
        with free_device() as second:
            (waiting := threading.Thread(target=third)).start()
            waiting.join(0.1)
            assert (first.name, second.name, taken) == ("cuda:5", "cuda:6", [])
        waiting.join()
    assert taken == ["cuda:6"]


def test_lazy_results_of_two_devices_stay_apart_and_one_resumes_the_other(scene, gpu, tmp_path):
    source, output = tmp_path / "in.ome.tif", tmp_path / "out.ome.zarr"
    tifffile.imwrite(source, photons(scene[:, :32]).reshape(4, 32, 32), metadata={"axes": "TYX"})
    usual, other = (tv.denoise(source, **how) for how in ({}, {"device": "gpu", "memory": "2GB"}))
    assert usual.image.name != other.image.name and usual.weight != other.weight
    with dask.config.set(num_workers=1), pytest.raises(KeyboardInterrupt):
        tv.save(usual, output, progress=interrupt_at(0.6))
    solves = gpu.fetched
    assert distance(np.asarray(tv.load(tv.save(other, output).path).data), np.asarray(usual.image)) < 0.01
    assert 0 < gpu.fetched - solves < 4
