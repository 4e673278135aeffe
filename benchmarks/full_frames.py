"""Large widefield stacks, beside the last release and beside deconwolf, whose `dw` must be on the path. On Linux."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.aberration import filaments
from benchmarks.common import print_table, run_tables
from benchmarks.cost import WIDEFIELD, mirrored
from benchmarks.no_optics import simulated
from benchmarks.release import ROOT, released_tree

EMBRYO = Path("microscopy", "embryo_cy3.ome.tif")
HEADER = ["Stack", "Beside", "Its seconds", "Ours", "Times faster", "Its GB", "Ours"]
# A block is made of its own tile and of those before it, which fade into it.
INNER_BLOCK = """
import sys, time, dask.array as da, numpy as np, napari_tvdeblur as tv
period = np.load(sys.argv[1])
frame = da.tile(da.from_array(period), (1, *(2048 // n + 1 for n in period.shape[1:])))[:, :2048, :2048]
start = time.perf_counter()
image = tv.restore(frame, sys.argv[2], spacing={"Z": 0.2, "Y": 0.065, "X": 0.065}).image
planned = time.perf_counter()
image.blocks[0, 2, 2].compute()
print(planned - start + (time.perf_counter() - planned) / 4 * image.npartitions)
"""


def measured(command, tree=ROOT):
    """Its seconds, its peak memory in GB, and what it printed."""
    start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(tree / "src")}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"{command[0]} failed"
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, printed


def restored(source, tree=ROOT):
    output = source.with_name("output.ome.tif")
    command = [sys.executable, "-m", "napari_tvdeblur", "restore", source, output, "--psf", WIDEFIELD, "--overwrite"]
    return measured(command, tree)


def compiled_trees(data, folder):
    """The release and ours, after a small run that leaves compilation out of later times."""
    trees = Path(released_tree().name), ROOT
    for tree in trees:
        restored(mirrored(data / EMBRYO, (64, 96, 96), folder), tree)
    return trees


def print_row(stack, rival, theirs, ours):
    seconds = [round(theirs[0]), round(ours[0]), theirs[0] / ours[0]]
    print_table(HEADER, [[stack, rival, *seconds, theirs[1], ours[1]]])


def copies_apart(path, period=320):
    """Four inner parts of the mirrored stack are the same, but fall on different tiles. Standard deviations, in %."""
    stack, starts = tifffile.imread(path), (period // 2, 3 * period // 2)
    copies = np.array([stack[:, y : y + period, x : x + period] for y in starts for x in starts])
    spreads = copies.mean(axis=(1, 2, 3)).std(ddof=1), copies.std(axis=0, ddof=1).mean()
    return [float(100 * each / copies.mean()) for each in spreads]


def embryo(data):
    with tempfile.TemporaryDirectory() as name:
        trees = compiled_trees(data, Path(name))
        source = mirrored(data / EMBRYO, (64, 1024, 1024), Path(name))
        runs = [(restored(source, tree), copies_apart(source.with_name("output.ome.tif"))) for tree in trees]
    print_row("Embryo, 64 × 1024²", "The last release", *(cost for cost, _ in runs))
    rows = [[who, *apart] for who, (_, apart) in zip(("The last release", "Ours"), runs, strict=True)]
    print_table(["Copies of the embryo", "Their total light, % apart", "Their voxels, % apart"], rows)


def full_frame(data):
    """The seconds are those of the set-up, and of four inner tiles scaled to the number of all tiles."""
    case, optics, _ = simulated(
        filaments(np.random.default_rng(0), (100, 256, 256)), "widefield", (1.4, 1.518, 0.065, 0.2), photons=800
    )
    with tempfile.TemporaryDirectory() as name:
        np.save(path := Path(name, "period.npy"), np.pad(case.image, [(0, 0), (0, 256), (0, 256)], "symmetric"))
        command = [sys.executable, "-c", INNER_BLOCK, path, optics]
        runs = [measured(command, tree) for tree in compiled_trees(data, Path(name))]
    print_row("Filaments, 100 × 2048²", "The last release", *((float(told), peak) for _, peak, told in runs))


def deconwolf(data):
    """Each program's second run counts, since the first plans its transforms or compiles its loops."""
    with tempfile.TemporaryDirectory() as name:
        source = mirrored(data / EMBRYO, (104, 356, 336), Path(name))
        tifffile.imwrite(plain := Path(name, "plain.tif"), tifffile.imread(source), imagej=True)
        psf, optics = Path(name, "psf.tif"), "--NA 1.4 --lambda 654 --ni 1.518 --resxy 64.5 --resz 160"
        measured(["dw_bw", *optics.split(), psf])
        command = ["dw", "--threads", str(len(os.sched_getaffinity(0))), "--overwrite", plain, psf]
        theirs = [measured([*command, "--iter", count]) for count in ("1", "50")][-1]
        ours = [restored(source) for _ in range(2)][-1]
    print_row("Embryo, 104 × 356 × 336", "deconwolf, 50 iterations", theirs, ours)


if __name__ == "__main__":
    run_tables(__doc__, (embryo, full_frame, deconwolf))
