"""Reports as one HTML file that fetches nothing. All text is escaped, since names come from users' files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from napari_tvdeblur._notes import Note
from napari_tvdeblur._report.figures import Figure, Panel
from napari_tvdeblur._report.markup import figure, grid, picture, tag
from napari_tvdeblur._report.papers import references_in

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c;
  background: #fff; print-color-adjust: exact;
  overflow-wrap: anywhere }
.verdict { padding: .6rem 1rem; border-left: .4rem solid #2e7d32; background: #f2f6f2 }
.verdict.doubt { border-color: #c25e00; background: #fdf3e7 } .verdict ul { margin: .3rem 0 0 }
figure { margin: 1rem 0; break-inside: avoid } figcaption, .hint { font-size: .85rem; color: #444 }
table { border-collapse: collapse } td, th { text-align: left;
  padding: .3rem 1.2rem .3rem 0; border-bottom: 1px solid #ddd }
blockquote { margin: 0; padding: .6rem 1rem; background: #f4f4f4; user-select: all }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_HOW_RESOLVED = (
    "The finest period at which two copies of the input with independent noise still agree, measured where the image "
    "has the most structure. A long blur is measured along its length. No figure is given for the result, since no "
    "measure tells its real detail from what the prior drew."
)
_HOW_RESIDUAL = (
    "The residual is the data minus the result blurred again. It should look like noise, with no sharp outlines in it. "
    "A widefield stack also leaves smooth haze."
)


@dataclass(frozen=True)
class ChannelSection:
    """`resolution` is in words."""

    name: str
    resolution: str
    checks: list[Panel]


@dataclass(frozen=True)
class Section:
    """What a page says about one input. One that failed has only its `name`, and the reason as its `verdict`."""

    name: str
    verdict: str
    doubtful: bool = True
    notes: Sequence[Note] = ()
    channels: Sequence[ChannelSection] = ()
    settings: str = ""
    methods: str = ""
    figure: Figure | None = None


def page(sections: Sequence[Section], batch: bool = False) -> str:
    title = f"Restoration of {len(sections)} images" if batch else f"Restoration of {sections[0].name}"
    body = [tag("h1", title), _overview(sections) if batch else ""]
    for number, section in enumerate(sections):
        if section.channels:
            body += [tag("h2", section.name, f' id="image{number}"') if batch else "", _section(section)]
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">{tag("title", title)}'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
        f"<body>{''.join(body)}</body></html>\n"
    )


def _overview(sections: Sequence[Section]) -> str:
    rows = (
        [
            tag("a", each.name, f' href="#image{number}"') if each.channels else escape(each.name),
            escape(each.verdict),
            "<br>".join(escape(f"{one.name} {one.resolution}") for one in each.channels if one.resolution),
        ]
        for number, each in enumerate(sections)
    )
    return _table(("Input", "Verdict", "Its resolution"), rows)


def _section(section: Section) -> str:
    warnings = [f"<li><b>Warning:</b> {escape(note)}</li>" for note in section.notes if note.level == "warning"]
    notes = [tag("li", note) for note in section.notes if note.level != "warning"]
    resolutions = (
        [escape(each.name or "All"), escape(each.resolution or "No structure to measure")] for each in section.channels
    )
    parts = [
        f'<div class="verdict{" doubt" * section.doubtful}">{tag("b", section.verdict)}{_list(warnings)}</div>',
        figure(section.figure) if section.figure else "",
        tag("h3", "Methods"),
        tag("blockquote", section.methods),
        _list([tag("li", each, ' class="hint"') for each in references_in(section.methods)]),
        tag("h3", "Resolution of the input"),
        _table(("Channel", "The input"), resolutions),
        tag("p", _HOW_RESOLVED, ' class="hint"'),
        tag("h3", "Checks and notes"),
        tag("p", _HOW_RESIDUAL, ' class="hint"'),
    ]
    for channel in section.channels:
        parts += [tag("h4", channel.name) if channel.name else "", grid(list(map(picture, channel.checks)), 3)]
    return "\n".join([*parts, _list(notes), tag("p", section.settings, ' class="hint"')])


def _list(items: Sequence[str]) -> str:
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{''.join(tag('th', each) for each in header)}</tr>{body}</table>"
