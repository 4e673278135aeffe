"""Cut and alter small files of each format that we parse, and report what is not read or refused cleanly.

``python -m tests.files.fuzz FOLDER CASES`` runs so many cases for each format, and prints one line for each fault. It
caps its own memory, so it needs a process of its own, and Linux.
"""

import json
import logging
import re
import resource
import signal
import sys
import warnings
from pathlib import Path

import dask
import imagecodecs
import numpy as np
import psutil
import tifffile

import napari_tvdeblur as tv
from napari_tvdeblur._checks import memory_limit
from napari_tvdeblur._pipeline.recipes.recipe_file import load_recipe
from tests.files import makers

SECONDS = 5  # of CPU time for one case
MORE_MEMORY = 2**30  # bytes
PIXELS = makers.counts(2, 3, 6, 7)
EXTREMES = (0, 1, 0xFF, 0x7FFF, 0xFFFF, 2**24, 2**31 - 1, 2**32 - 1)
RECIPE = {"format": "napari-tvdeblur-recipe", "format_version": 3, "method": "deblur", "psf": ["motion:9,30"]}


def as_bytes(encoded):
    return lambda path: path.write_bytes(encoded)


def as_result(path):
    tv.save(tv.deblur(PIXELS[0, 0] if path.suffix == ".png" else PIXELS, np.ones((1, 1)), weight=0), path)


# By name: how to write it, and which of its files to damage if it has several.
FORMATS = {
    "a.czi": (lambda path: makers.write_scenes(path, PIXELS[None]), None),
    "zstd.czi": (lambda path: makers.write_scenes(path, PIXELS[None], 6), None),
    "a.lif": (lambda path: makers.write_lif(path, PIXELS, "CZYX"), None),
    "a.dv": (lambda path: makers.write_dv(path, PIXELS[None]), None),
    "a.mrc": (lambda path: makers.write_mrc(path, PIXELS), None),
    "a.lsm": (lambda path: makers.write_lsm(path, PIXELS[None]), None),
    "a.ims": (lambda path: makers.write_imaris(path, PIXELS, chunks=(2, 4, 4), compression="gzip"), None),
    "a.oif": (lambda path: makers.write_oif(path, PIXELS), "a.oif*/s_C00?Z001.*"),
    "b.oif": (lambda path: makers.write_oif(path, PIXELS), None),
    "a.fits": (lambda path: makers.write_fits(path, (PIXELS.view(np.int16), {"BZERO": 32768})), None),
    "a.ome.tif": (lambda path: makers.write_ome(path, PIXELS, ['EmissionWavelength="520"'] * 2), None),
    "imagej.tif": (lambda path: tifffile.imwrite(path, PIXELS, imagej=True, metadata={"unit": "um"}), None),
    "result.ome.tif": (as_result, None),
    "result.png": (as_result, None),
    "result.zarr": (as_result, "result.zarr/**/*"),
    "a.pgm": (as_bytes(b"P5 7 6 4095\n" + (PIXELS[0, 0] >> 4).astype(">u2").tobytes()), None),
    "a.avif": (as_bytes(imagecodecs.avif_encode(PIXELS[0, 0] >> 6, bitspersample=10, speed=10)), None),
    "recipe.json": (as_bytes(json.dumps(RECIPE | {"options": {"weight": 0.25, "tile": [64, 64]}}).encode()), None),
}


class Overdue(BaseException):
    pass


def overdue(*_):
    raise Overdue


def altered(content, random):
    """With one byte flipped, or with an extreme in place of a binary or a written number."""
    at, extreme, way = random.integers(len(content)), int(random.choice(EXTREMES)), random.integers(4)
    if way == 0 and (numbers := list(re.finditer(rb"(\d\0?)+", content))):
        number = numbers[random.integers(len(numbers))]
        written = str(extreme).encode("utf-16-le" if number[0].endswith(b"\0") else "ascii")
        return content[: number.start()] + written + content[number.end() :]
    if way == 1:
        return content[:at] + bytes([content[at] ^ 1 << random.integers(8)]) + content[at + 1 :]
    at = at if way == 2 else at % 256 // 4 * 4  # headers come first
    return content[:at] + extreme.to_bytes(4, random.choice(["little", "big"])) + content[at + 4 :]


def opened(path):
    """The first pixels along each axis, and the notes."""
    if path.suffix == ".json":
        return load_recipe(path).settings, set()
    image = tv.load(path)
    corner = image.data[tuple(slice(4 if axis not in "YX" else 8) for axis in image.axes)]
    return (image.data.shape, np.asarray(corner).tobytes()), set(image.notes)


def fault_in(path, whole=None):
    """If the file was only cut, it must give what the `whole` one gave, a further note, or an error."""
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        found, notes = opened(path)
    except ValueError as error:
        if isinstance(error.__cause__, MemoryError):
            return f"ran out of memory: {error.__cause__}"
        return None if path.name in str(error) else f"the error does not name the file: {error}"
    except (Exception, Overdue) as error:
        return repr(error)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "was misread with no note" if whole and found != whole[0] and notes <= whole[1] else None


def faults(path, parts, cases):
    whole = opened(path)
    files = sorted(each for each in path.parent.glob(parts) if each.is_file()) if parts else [path]
    for case in range(cases):
        random, cut = np.random.default_rng(case), case % 4 == 0
        content = (victim := files[random.integers(len(files))]).read_bytes()
        victim.write_bytes(content[: random.integers(len(content))] if cut else altered(content, random))
        if fault := fault_in(path, whole if cut else None):
            yield f"{path.name}, case {case}: {fault}"
        victim.write_bytes(content)


def main(folder, cases, *only):
    warnings.simplefilter("ignore")
    logging.disable()
    dask.config.set(scheduler="synchronous")
    signal.signal(signal.SIGPROF, overdue)
    chosen = {Path(folder, name): FORMATS[name] for name in only or FORMATS}
    for path, (write, _) in chosen.items():
        write(path)
        opened(path)  # loads its libraries
    cap = psutil.Process().memory_info().vms + MORE_MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    memory_limit.cache_clear()
    for path, (_, parts) in chosen.items():
        for fault in faults(path, parts, int(cases)):
            print(fault, flush=True)
    print(f"{len(chosen)} formats")


if __name__ == "__main__":
    main(*sys.argv[1:])
