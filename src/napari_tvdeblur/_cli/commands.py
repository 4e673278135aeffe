"""What each command does with its arguments."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import dask

from napari_tvdeblur._checks import check_count
from napari_tvdeblur._cli.demo import demo
from napari_tvdeblur._cli.info import info
from napari_tvdeblur._cli.process import SECTION, process
from napari_tvdeblur._devices import CPU
from napari_tvdeblur._files.batch import ALL, cause_of, claim, each_series, images_at, outputs_of, split_name
from napari_tvdeblur._files.images import files_of, is_image, load
from napari_tvdeblur._files.protected import Protected
from napari_tvdeblur._files.remembering import remembering
from napari_tvdeblur._files.series import Wanted
from napari_tvdeblur._machine import Machine
from napari_tvdeblur._pipeline.blurs.psfs import BEADS, given_psfs, restoring_recipe
from napari_tvdeblur._pipeline.cost import Cost
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe
from napari_tvdeblur._pipeline.recipes.reuse import as_recipe
from napari_tvdeblur._report.page import Section
from napari_tvdeblur._report.report import check_report_path, write_report
from napari_tvdeblur._settings import Settings

_CONNECT_SECONDS = 10
PROGRAM_BYTES = 3.5e8  # Python, the libraries and the compiled loops
_TORCH_BYTES = 3e8  # PyTorch's build for the processor; one for a GPU takes more
_UNLIKE_SCALES = (
    "Warning: The outputs have factors from {least:g} to {most:g}, so their stored values cannot be compared. "
    "--scale {least:g} gives all the same one."
)


class _Job(NamedTuple):
    inputs: list[Path]
    series: Wanted
    output: Path


def run_command(arguments: Namespace) -> int:
    if arguments.command == "demo":
        return demo(arguments.output)
    if arguments.command == "info":
        return info(arguments)
    if arguments.report:
        check_report_path(arguments.report)
    with _computing(arguments):
        report = _batch(arguments) if arguments.command == "run" else _single(arguments)
    if arguments.report and not arguments.dry_run:
        _write_report(report, arguments.report)
    if arguments.json:
        print(json.dumps(report, indent=2))
    return 1 if report.get("failed") else 0


def _single(arguments: Namespace) -> dict[str, Any]:
    method, inputs, psfs = arguments.command, [arguments.input], getattr(arguments, "psf", None) or []
    if method == "deblur":
        if arguments.exposure and arguments.richardson_lucy:
            raise ValueError("Richardson-Lucy takes one exposure.")
        inputs += arguments.exposure
        method = "deblur_frames" if arguments.exposure else "richardson_lucy" if arguments.richardson_lucy else method
    blind = BlindOptions(
        **{each.name: getattr(arguments, each.name) for each in fields(BlindOptions) if method == "blind"}
    )
    psf_files = filter(is_image, (Path(text.removeprefix(BEADS)) for text in psfs))
    files = _with_their_sets([*inputs, *psf_files, *filter(None, [arguments.mask, arguments.reference])])
    settings = Settings.among(vars(arguments))
    if method == "restore":
        recipe = restoring_recipe(psfs or "auto", settings)
    else:
        recipe = Recipe(method, settings, given_psfs(psfs) if psfs else (), blind=blind)
    if arguments.series != ALL:
        return process(recipe, inputs, arguments.series or 0, arguments.output, arguments, spare=files)
    stem, ending = split_name(arguments.output)
    with remembering():
        jobs = [
            _Job(inputs, series, arguments.output.with_name(f"{stem}{label}{ending}"))
            for series, label in each_series(arguments.input, ALL)
        ]
        return _summed_up(_each(recipe, jobs, arguments, files, set()), arguments.dry_run)


def _batch(arguments: Namespace) -> dict[str, Any]:
    recipe = as_recipe(arguments.recipe)
    if arguments.scale is None and is_image(arguments.recipe):
        arguments.scale = _scale_to_match(arguments.recipe, arguments.dtype)
    inputs = list(dict.fromkeys(path for given in arguments.inputs for path in images_at(given)))
    if not inputs:
        raise ValueError(f"There is no image in {', '.join(map(str, arguments.inputs))}.")
    spare = _with_their_sets([*inputs, arguments.recipe])
    reports: list[dict[str, Any]] = []
    taken: set[Path] = set()
    for group in [inputs] if recipe.method == "deblur_frames" else [[path] for path in inputs]:
        try:
            with remembering():
                reports += _each(recipe, _batch_jobs(group, arguments), arguments, spare, taken)
        except Exception as error:
            reports.append(_failure(group[0], error))
    return _summed_up(reports, arguments.dry_run)


def _with_their_sets(paths: list[Path]) -> Protected:
    files: set[Path] = set()
    for path in paths:
        files.update(() if path in files else files_of(path))
    return Protected(files)


def _scale_to_match(result: Path, dtype: str | None) -> float | None:
    """Integers that are to be compared with an earlier result's need its factor."""
    earlier = load(result)
    scale = (earlier.record or {}).get("scale", 1)
    return scale if scale != 1 and dtype == earlier.data.dtype.name else None


def _batch_jobs(inputs: list[Path], arguments: Namespace) -> list[_Job]:
    return [
        _Job(inputs, *each) for each in outputs_of(inputs[0], arguments.series, arguments.output_dir, arguments.format)
    ]


def _each(
    recipe: Recipe, jobs: list[_Job], arguments: Namespace, spare: Protected, taken: set[Path]
) -> list[dict[str, Any]]:
    """One failure does not stop the rest."""
    reports = []
    for job in jobs:
        try:
            claim(job.output, taken)
            reports.append(process(recipe, *job, arguments, spare))
        except Exception as error:
            reports.append(_failure(job.inputs[0], error, job.series))
    return reports


def _failure(path: Path, error: BaseException, series: Wanted = 0) -> dict[str, Any]:
    name = f"{path} ({series})" if series else path
    print(f"tvdeblur: {name} failed: {cause_of(error)}", file=sys.stderr)
    return {"input": str(path), "error": cause_of(error)} | ({"series": series} if series else {})


def _summed_up(reports: list[dict[str, Any]], dry_run: bool) -> dict[str, Any]:
    failed = sum("error" in report for report in reports)
    if dry_run:
        total = Cost.of_all([Cost(*(each[name] for name in Cost._fields)) for each in reports if "error" not in each])
        print(f"{len(reports) - failed} planned, {failed} failed. In all: {total.in_words()}.", file=sys.stderr)
        return {"files": reports, "failed": failed, **total._asdict()}
    print(f"{len(reports) - failed} restored, {failed} failed.", file=sys.stderr)
    if len(scales := {report["scale"] for report in reports if "scale" in report}) > 1:
        print(_UNLIKE_SCALES.format(least=min(scales), most=max(scales)), file=sys.stderr)
    return {"files": reports, "failed": failed}


def _write_report(outcome: dict[str, Any], path: Path) -> None:
    """Takes the sections out of the `outcome`, which is then plain JSON."""
    files = outcome.get("files", [outcome])
    sections = [
        each.pop(SECTION, None) or Section(Path(each["input"]).name, f"Failed: {each['error']}") for each in files
    ]
    print(f"Wrote {write_report(sections, path, batch='files' in outcome)}.", file=sys.stderr)


@contextmanager
def _computing(arguments: Namespace) -> Iterator[None]:
    threads = {} if arguments.workers is None else {"num_workers": check_count("--workers", arguments.workers)}
    cluster = _client(arguments.scheduler) if arguments.scheduler else nullcontext()
    with dask.config.set(threads), cluster, _machine(arguments).in_use():
        yield


def _machine(arguments: Namespace) -> Machine:
    """The memory that is given is for the whole process."""
    machine = Machine.checked(arguments.device, arguments.memory)
    own = PROGRAM_BYTES + _TORCH_BYTES * (machine.device != CPU)
    if machine.memory is not None and machine.memory <= own:
        raise ValueError(f"--memory must be more than the {own / 1e9:.2g} GB that the program itself needs.")
    return machine.holding(own)


def _client(address: str) -> AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs dask.distributed: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ValueError(f"Cannot reach the dask scheduler at {address}: {error}") from error
