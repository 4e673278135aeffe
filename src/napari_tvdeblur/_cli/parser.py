"""The command line's arguments. Options, defaults and help come from the settings themselves."""

import argparse
import inspect
import json
from collections.abc import Callable, Iterable
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from napari_tvdeblur._files.batch import series_from_text
from napari_tvdeblur._files.refusals import FORMATS
from napari_tvdeblur._files.saving import DTYPES
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._pipeline.blurs.given_psf import SHAPE_SYNTAX
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._restore import deblur, denoise, restore
from napari_tvdeblur._settings import OPTIONS, Settings, from_text, switch_or_path
from napari_tvdeblur._version import __version__

_INPUT = f"{FORMATS}; or a folder of numbered planes."
_EXAMPLES = """examples:
  tvdeblur info cells.czi
  tvdeblur restore cells.czi restored.ome.zarr
  tvdeblur denoise cells.ome.tif clean.ome.zarr --noise poisson
  tvdeblur deblur photo.png sharp.png --psf motion:15,30
  tvdeblur blind shaken.jpg sharp.jpg --blur shake
  tvdeblur run recipe.json night/*.tif --output-dir restored"""


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "tvdeblur",
        description="Denoise and deblur images and stacks of any size, with nothing to tune.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)

    def command(name: str, explanation: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=explanation, description=explanation, allow_abbrev=False)

    demo = command("demo", "Open a sample in napari or, with no display, restore it to a picture.")
    demo.add_argument(
        "--output", type=Path, default=Path("tvdeblur-demo.png"), help="The picture. Default: %(default)s."
    )

    about = command("info", "List the images in a file, with their axes, voxel size and optics as they are read.")
    about.add_argument("input", type=Path, metavar="INPUT", help=_INPUT)
    about.add_argument("--series", type=series_from_text, metavar="N|NAME|all", help="Describe only this image.")
    about.add_argument("--json", action="store_true", help="Print it as JSON.")

    anything = command("restore", "Remove noise and undo the blur, deciding everything that is not given.")
    anything.add_argument(
        "--psf",
        action="append",
        help=f"auto (the default), none to remove noise only, an image file, beads:FILE, {SHAPE_SYNTAX}. "
        "Repeat it to give one per channel.",
    )
    _add_single(anything, restore, "restore")

    _add_single(command("denoise", "Remove noise."), denoise, "denoise")

    known = command("deblur", "Undo a known blur.")
    known.add_argument(
        "--psf",
        action="append",
        required=True,
        help=f"An image file, beads:FILE, {SHAPE_SYNTAX}. Repeat it to give one per channel.",
    )
    known.add_argument("--richardson-lucy", action="store_true", help="Use Richardson-Lucy instead of a prior.")
    known.add_argument(
        "--exposure",
        action="append",
        default=[],
        type=Path,
        help="A further exposure of the scene; give a --psf for each.",
    )
    _add_options(known, [OPTIONS["iterations"]], Settings())
    _add_single(known, deblur, "deblur")

    blind = command("blind", "Find the blur, undo it, and write the kernel beside the output.")
    _add_options(blind, fields(BlindOptions), BlindOptions())
    _add_single(blind, deblur, "blind")

    batch = command("run", "Apply a recipe, or what was settled for an earlier result, to many files.")
    batch.add_argument(
        "recipe", type=Path, metavar="RECIPE|RESULT", help="A recipe file, or a result that tvdeblur wrote."
    )
    batch.add_argument(
        "inputs", type=Path, nargs="+", metavar="INPUT", help="Image files, or folders of separate images."
    )
    batch.add_argument("--output-dir", type=Path, required=True, help="Results go here, under the inputs' names.")
    batch.add_argument(
        "--format", help="An ending such as ome.zarr. Default: each input's own, or else png or ome.tif."
    )
    _add_running(batch)
    return top


def _add_single(command: argparse.ArgumentParser, function: Callable[..., Any], method: str) -> None:
    command.add_argument("input", type=Path, metavar="INPUT", help=_INPUT)
    command.add_argument("output", type=Path, metavar="OUTPUT", help="Ends in .ome.zarr, .ome.tif, .tif, .png or .jpg.")
    _add_options(
        command,
        [OPTIONS[name] for name in inspect.signature(function).parameters if name in OPTIONS],
        METHODS[method].defaults,
    )
    command.add_argument("--mask", type=Path, help="An image that is not zero where a pixel is valid.")
    command.add_argument("--reference", type=Path, help="The true image; reports ISNR, PSNR and SSIM.")
    command.add_argument(
        "--diagnostics", action="store_true", help="Also write the residual, the spectra and any SSIM map as TIFF."
    )
    _add_running(command)


def _add_running(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--series",
        type=series_from_text,
        metavar="N|NAME|all",
        help="The scene, position, well or field, from 0; all adds each one's name to the output's. Default: 0.",
    )
    command.add_argument("--axes", help="What each axis is, such as CZYX. Default: what the file says.")
    command.add_argument("--spacing", type=_spacing, help="Voxel size in micrometres, such as Z=0.3,Y=0.1,X=0.1.")
    group = command.add_argument_group("running")
    group.add_argument("--overwrite", action="store_true", help="Replace an output, once the new one is complete.")
    group.add_argument("--dtype", choices=DTYPES, help="The stored type. Default: float for TIFF and OME-Zarr.")
    group.add_argument(
        "--scale",
        type=from_text,
        metavar="auto|FACTOR",
        help="Store the values times this factor. auto is the largest that an integer --dtype allows.",
    )
    group.add_argument("--workers", type=int, metavar="N", help="Threads to use. Default: one per core.")
    group.add_argument(
        "--device",
        default=Machine.device,
        help="cpu; or with PyTorch gpu, a name such as cuda:1 or mps, or torch:cpu. Default: %(default)s.",
    )
    group.add_argument(
        "--memory",
        metavar="SIZE",
        help="The most that the command may use, such as 8GB. Default: half of the machine's.",
    )
    group.add_argument(
        "--dry-run", action="store_true", help="Tell the tiles, time, memory and size of the output, and write nothing."
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    group.add_argument(
        "--report", type=Path, metavar="FILE.html", help="Also write a report, with a row for each input."
    )
    group.add_argument("--json", action="store_true", help="Print a report as JSON on standard output.")


def _add_options(command: argparse.ArgumentParser, options: Iterable[Field[Any]], defaults: Any) -> None:
    for option in options:
        default = getattr(defaults, option.name)
        explanation = option.metadata["help"] + ("" if default in (None, False) else " Default: %(default)s.")
        how: dict[str, Any] = {"type": from_text}
        if option.metadata["choices"]:
            how = _choice(command, option)
        elif option.metadata["path"]:
            how = {"type": switch_or_path, "nargs": "?", "const": True, "metavar": "BEADS"}
        elif option.type in (bool, bool | None):
            how = {"action": argparse.BooleanOptionalAction}
        command.add_argument(f"--{option.name.replace('_', '-')}", default=default, help=explanation, **how)


def _choice(command: argparse.ArgumentParser, option: Field[Any]) -> dict[str, Any]:
    """Choices that are no text are typed as none, true and false. A switch may also stand alone, or with a no."""
    choices = option.metadata["choices"]
    words = {str(each).lower(): each for each in choices}
    how = {"choices": choices, "type": lambda text: words.get(text.lower(), text), "metavar": f"{{{','.join(words)}}}"}
    if True in choices:
        off: dict[str, Any] = {"dest": option.name, "action": "store_false", "default": argparse.SUPPRESS}
        command.add_argument(f"--no-{option.name}", help=f"The same as --{option.name} false.", **off)
        how |= {"nargs": "?", "const": True}
    return how


def _spacing(text: str) -> dict[str, float]:
    try:
        if text.lstrip().startswith("{"):
            return dict(json.loads(text))
        parts = [part.replace(":", "=").rpartition("=") for part in text.split(",")]
        return {
            axis.strip() or last: float(step) for (axis, _, step), last in zip(parts, "ZYX"[-len(parts) :], strict=True)
        }
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a voxel size such as Z=0.3,Y=0.1,X=0.1") from None
