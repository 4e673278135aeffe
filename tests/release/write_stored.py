"""Writes a folder of `stored` from generated data: what the users of a release hold.

It runs only against release fe27738, and needs a display: ``python -m tests.release.write_stored FOLDER``. The
folder of an earlier release was written by this script as it was then.
"""

import argparse
import inspect
import json
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageCms
from scipy import ndimage
from skimage.data import camera

import napari_tvdeblur as tv
from benchmarks.aberration import OIL, filaments, recorded
from napari_tvdeblur._cli import main as run_command
from napari_tvdeblur._cli.parser import parser
from napari_tvdeblur._pipeline.blurs.given_psf import GivenPsf
from napari_tvdeblur.psf._pupil import Aberration

VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.1}
OPTICS, WIDEFIELD = "confocal:na=1.4,wavelength=0.52", f"widefield:{OIL}"


def inputs():
    rng = np.random.default_rng(0)
    blobs = ndimage.gaussian_filter(rng.normal(size=(2, 6, 24, 28)), (0, 1, 2, 2)) > 0.03
    cells = (100 + 2 * rng.poisson(3 + 60 * ndimage.gaussian_filter(1.0 * blobs, (0, 1, 1, 1)))).astype(np.uint16)
    patches = np.kron(rng.uniform(20, 235, (5, 6, 3)), np.ones((8, 8, 1)))
    photo = ndimage.convolve(patches, tv.psf.motion(5, 30)[..., None]) + rng.normal(0, 2, patches.shape)
    return cells, np.rint(photo).astype(np.uint8)


def fixed_weight_calls(cells, photo):
    """By name, every released option with a numeric weight."""
    grey, psf, deep = photo[..., 1].astype(np.float32), tv.psf.motion(5, 30), tv.psf.gaussian((0.8, 1, 1))
    holed = np.where(np.indices(grey.shape).sum(axis=0) % 37 == 0, np.nan, grey)
    barred = np.pad(grey[8:], [(8, 0), (0, 0)])
    barred[20, 20] = 4000
    photons = {"noise": "poisson", "gain": 2, "offset": 100, "spacing": VOXEL}
    calls = {
        "denoise colour": lambda: tv.denoise(photo, weight=4),
        "denoise volume": lambda: tv.denoise(cells, weight=[3, 6], axes="CZYX", spacing=VOXEL),
        "denoise photons": lambda: tv.denoise(cells[0], weight=0.2, axes="ZYX", **photons),
        "denoise mm": lambda: tv.denoise(grey, weight=4, solver="mm"),
        "denoise flaws": lambda: tv.denoise(barred, weight=4),
        "deblur flaws": lambda: tv.deblur(barred, psf, weight=0.3),
        "deblur colour": lambda: tv.deblur(photo, psf, weight=0.3, smoothing=2),
        "deblur gamma": lambda: tv.deblur(photo, psf, weight=0.3, gamma=2.2, nonnegative=True),
        "deblur periodic": lambda: tv.deblur(grey, psf, weight=0.3, boundary="periodic"),
        "deblur tiles": lambda: tv.deblur(grey, psf, weight=0.3, tile=24),
        "deblur saturated": lambda: tv.deblur(np.minimum(grey, 170), psf, weight=0.3),
        "deblur mask": lambda: tv.deblur(grey, psf, weight=0.3, mask=np.isfinite(holed)),
        "deblur derivative": lambda: tv.deblur(grey, psf, weight=0.1, prior="gradient", likelihood="derivative"),
        "deblur two terms": lambda: tv.deblur(grey, psf, weight=(0.3, 2), prior="tv+psi"),
        "deblur photons": lambda: tv.deblur(cells[0], deep, weight=0.02, **photons),
        "deblur measured photons": lambda: tv.deblur(cells[0], deep, weight=0.02, noise="poisson"),
        "deblur_frames": lambda: tv.deblur_frames([grey, photo[..., 0]], [psf, psf], weight=0.3, sigma=[1, 2]),
        "richardson_lucy": lambda: tv.richardson_lucy(cells[0], deep, iterations=5, offset=100),
    }
    for prior in ("tv-l1", "tv2", "sparse", "psi", "curvature", "hessian", "identity"):
        calls[f"deblur {prior}"] = lambda prior=prior: tv.deblur(grey, psf, weight=0.1, prior=prior)
    for prior in ("tv-photon", "tv2-photon"):
        calls[f"deblur {prior}"] = lambda prior=prior: tv.deblur(cells[0], deep, weight=0.1, prior=prior, **photons)
    return calls


def later_fixed_weight_calls(cells, photo):
    """Those options that came with a6d4c4f."""
    grey, psf, deep = photo[..., 1].astype(np.float32), tv.psf.motion(5, 30), tv.psf.gaussian((0.8, 1, 1))
    barred = np.pad(grey[8:], [(8, 0), (0, 0)])
    return {
        "denoise texture": lambda: tv.denoise(photo, weight=1, texture=True),
        "denoise either noise": lambda: tv.denoise(cells[0], weight=0.2, noise="auto", axes="ZYX"),
        "deblur texture": lambda: tv.deblur(photo, psf, weight=0.1, texture=True),
        "deblur repair": lambda: tv.deblur(barred, psf, weight=0.3, repair=True),
        "deblur blend": lambda: tv.deblur(grey, psf, weight=0.1, prior="blend"),
        "deblur blend-photon": lambda: tv.deblur(cells[0], deep, weight=0.1, prior="blend-photon", noise="poisson"),
    }


def latest_fixed_weight_calls(cells, photo):
    """Those options that came with fe27738."""
    movie = np.stack([np.roll(photo[..., 1], t, axis=1) for t in range(4)])
    told = {"weight": 0.1, "prior": "blend-photon", "noise": "poisson", "gain": 2, "offset": 100, "spacing": VOXEL}
    deep = f"{OPTICS},excitation=0.488,immersion_index=1.515,sample_index=1.33,depth=4"
    return {
        "denoise temporal": lambda: tv.denoise(movie, weight=2, sigma=2, temporal=True, axes="TYX"),
        "restore in depth": lambda: tv.restore(cells[0], deep, aberration=None, direction="outward", **told),
    }


def further_inputs():
    """A shaken photo, a frame whose noise is shared, a short movie, and an aberrated widefield stack."""
    rng = np.random.default_rng(1)
    patches = np.kron(rng.uniform(20, 235, (12, 12)), np.ones((7, 7)))
    shaken = ndimage.convolve(1.0 * camera()[60:316:2, 120:376:2], tv.psf.motion(9, 30)) + rng.normal(0, 1, (128, 128))
    shared = ndimage.gaussian_filter(np.kron(patches[::2, ::2], np.ones((3, 3))), 6)
    shared += ndimage.gaussian_filter(rng.normal(0, 20, shared.shape), 0.8)
    movie = patches[:24, :24] + rng.normal(0, 8, (5, 24, 24))
    images = {"shaken": shaken, "shared": shared, "movie": movie}
    images = {name: np.rint(each).clip(0, 255).astype(np.uint8) for name, each in images.items()}
    scene = np.pad(filaments(rng, (12, 40, 40)), ((4, 4), (0, 0), (0, 0)))
    return images | {"aberrated": recorded(scene, WIDEFIELD, Aberration(0.08, 0.977)).image.astype(np.uint16)}


def signatures():
    functions = {name: getattr(tv, name) for name in tv.__all__ if inspect.isfunction(getattr(tv, name))}
    functions |= {f"psf.{name}": getattr(tv.psf, name) for name in tv.psf.__all__} | {"Restoration": tv.Restoration}
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
    }


def flags():
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            flag: {"default": str(action.default), "choices": list(action.choices or ())}
            for action in command._actions
            for flag in action.option_strings
        }
        for name, command in commands.choices.items()
    }


def write_results(folder, cells, photo):
    sizes = {f"PhysicalSize{axis}": step for axis, step in VOXEL.items()}
    metadata = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "α-tubulin"]}, "UUID": "urn:uuid:0", **sizes}
    tifffile.imwrite(folder / "cells.ome.tif", cells, metadata=metadata)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(photo).save(folder / "photo.png", icc_profile=profile)
    psfs = [tv.psf.gaussian((0.5, width, width)) for width in (0.7, 1)]
    stack = tv.deblur(tv.load(folder / "cells.ome.tif"), psfs, noise="poisson")
    picture = tv.deblur(tv.load(folder / "photo.png"), tv.psf.motion(5, 30))
    for result, endings in ((stack, ("ome.zarr", "ome.tif")), (picture, ("png", "jpg"))):
        for ending in endings:
            tv.save(result, folder / f"result.{ending}")

    further = further_inputs()
    decided = {
        "optics": tv.restore(tv.load(folder / "cells.ome.tif"), OPTICS),
        "shared": tv.restore(further["shared"], None),
        "movie": tv.restore(further["movie"], None, axes="TYX"),
        "aberrated": tv.restore(further["aberrated"], WIDEFIELD, spacing=VOXEL),
    }
    for name, result in decided.items():
        tv.save(result, folder / f"{name}_result.ome.tif")
    Image.fromarray(further["shaken"]).save(folder / "shaken.png")
    command = ["blind", folder / "shaken.png", folder / "shaken_result.ome.tif", "--blur", "motion"]
    assert run_command(list(map(str, command))) == 0
    (folder / "shaken_result_kernel.tif").unlink()

    def interrupt(fraction):
        if any((folder / "unfinished.ome.zarr.partial").glob("0/c/*/*/*/*")):
            raise InterruptedError

    with suppress(ValueError):
        result = tv.denoise(tv.load(folder / "cells.ome.tif"), weight=3, tile=12)
        tv.save(result, folder / "unfinished.ome.zarr", progress=interrupt)
    return {"result stack": np.asarray(stack.image), "result picture": picture.image, **further}


def write_recipes(folder, cells, photo):
    import napari
    from qtpy.QtWidgets import QApplication

    pixels = {}
    names = ["TV denoise", "TV deblur", "Adaptive deblur", "Blind deblur", "Make PSF"]
    for name in names:
        viewer, stem = napari.Viewer(show=False), name.lower().replace(" ", "_")
        if name in ("Adaptive deblur", "Make PSF"):
            viewer.add_image(cells[0], name="a", scale=tuple(VOXEL.values()), units=("um",) * 3)
        else:
            viewer.add_image(photo, name="a", rgb=True)
        widget = viewer.window.add_plugin_dock_widget("napari-tvdeblur", name)[1]
        if name == "Make PSF":
            widget.optics.show([GivenPsf(f"{OPTICS},excitation=0.488,immersion_index=1.515").typed()], {})
        else:
            widget.fields["weight"].value = "0.5"
        if name == "TV deblur":
            widget.psf.source.value = "gaussian"
        if name == "Adaptive deblur":
            widget.psf.show((GivenPsf(OPTICS),), {})
        if name == "Blind deblur":
            widget.save_recipe(folder / "blind_estimate.json")
            widget.blur.value = "motion"
            widget.numbers.numbers["motion"][0].value = 5
            widget.numbers.numbers["motion"][1].value = 30
            widget.photo.value = False
            widget.examiner = lambda: lambda *_: None  # the sample is too small for a spectrum
            widget.show_evidence = lambda *_: None
        if name != "Make PSF":
            widget.eight_bits.value = False
        widget.run_button.native.click()
        while widget.job.busy:
            QApplication.processEvents()
            time.sleep(0.01)
        widget.save_recipe(folder / f"{stem}.json")
        if name != "Make PSF":
            pixels[stem] = viewer.layers["a denoised" if name == "TV denoise" else "a deblurred"].data
        viewer.close()
    return pixels


def main(folder):
    folder.mkdir()
    cells, photo = inputs()
    calls = fixed_weight_calls(cells, photo) | later_fixed_weight_calls(cells, photo)
    calls |= latest_fixed_weight_calls(cells, photo)
    pixels = {name: call().image for name, call in calls.items()}
    pixels |= write_results(folder, cells, photo) | write_recipes(folder, cells, photo)
    np.savez_compressed(folder / "pixels.npz", **pixels)
    (folder / "interface.json").write_text(json.dumps({"signatures": signatures(), "flags": flags()}) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
