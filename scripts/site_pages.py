"""A hook for MkDocs that adds the README, the contributors' page, and a reference made from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import napari_tvdeblur as tv

ROOT = Path(__file__).resolve().parents[1]
METHODS = {tv.Blur: ["at"], tv.Report: ["save"], tv.psf.FittedPupil: ["psf"]}


def on_files(files: Files, config: Any) -> Files:
    pages = {"index.md": moved("README.md"), "contributing.md": moved("CONTRIBUTING.md"), "api.md": "\n\n".join(api())}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def moved(name: str) -> str:
    """A page from the top of the repository, with its links as they are from within the docs."""
    return (ROOT / name).read_text("utf-8").replace("](docs/", "](").replace("](CONTRIBUTING.md", "](contributing.md")


def api() -> Iterator[str]:
    yield "# Functions and classes"
    for prefix, module in (("tv", tv), ("tv.psf", tv.psf)):
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if callable(thing := getattr(module, name)):
                yield from described(f"{prefix}.{name}", thing)
                for method in METHODS.get(thing, ()):
                    yield from described(f"{name}.{method}", getattr(thing, method))


def described(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}"
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])
        yield "```python\n" + textwrap.fill(f"{name}{plain}", 90, subsequent_indent="    ") + "\n```"
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(thing) or "")
    yield summary
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{heading}**"
        yield f"```pycon\n{text}\n```" if heading == "Examples" else re.sub(r"(?m)^(\S.*)\n    ", r"\n\1\n:   ", text)
