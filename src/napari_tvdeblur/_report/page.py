"""Reports as one HTML file that fetches nothing. All text is escaped, since names come from users' files."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

from napari_tvdeblur._files.picture_writers import png_encoded
from napari_tvdeblur._notes import Note
from napari_tvdeblur._report.figures import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c;
  overflow-wrap: anywhere }
.verdict { font-size: 1.15rem; padding: .6rem 1rem; border-left: .4rem solid #2e7d32; background: #f2f6f2 }
.verdict.doubt { border-color: #c25e00; background: #fdf3e7 }
.row { display: grid; grid-template-columns: repeat(3, 1fr); gap: .6rem; margin: .6rem 0 }
figure { margin: 0 } figcaption, .hint { font-size: .85rem; color: #555 }
img { width: 100%; display: block } img.coarse { image-rendering: pixelated } .psf img { max-width: 14rem }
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
_MIN_SMOOTH_WIDTH = 400  # pixels; smaller pictures are enlarged with hard edges


@dataclass(frozen=True)
class ChannelSection:
    """`resolution` is in words."""

    name: str
    resolution: str
    figures: list[list[Figure]]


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


def page(sections: Sequence[Section], batch: bool = False) -> str:
    title = f"Restoration of {len(sections)} images" if batch else f"Restoration of {sections[0].name}"
    body = [_tag("h1", title), _overview(sections) if batch else ""]
    for number, section in enumerate(sections):
        if section.channels:
            body += [_tag("h2", section.name, f' id="image{number}"') if batch else "", _section(section)]
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">{_tag("title", title)}'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style></head>\n'
        f"<body>{''.join(body)}</body></html>\n"
    )


def _overview(sections: Sequence[Section]) -> str:
    rows = (
        [
            _tag("a", each.name, f' href="#image{number}"') if each.channels else escape(each.name),
            escape(each.verdict),
            "<br>".join(escape(f"{one.name} {one.resolution}") for one in each.channels if one.resolution),
        ]
        for number, each in enumerate(sections)
    )
    return _table(("Input", "Verdict", "Its resolution"), rows)


def _section(section: Section) -> str:
    notes = sorted(section.notes, key=lambda note: note.level != "warning")
    items = "".join(f"<li>{'<b>Warning:</b> ' if note.level == 'warning' else ''}{escape(note)}</li>" for note in notes)
    resolutions = (
        [escape(each.name or "All"), escape(each.resolution or "No structure to measure")] for each in section.channels
    )
    parts = [
        _tag("p", section.verdict, f' class="verdict{" doubt" if section.doubtful else ""}"'),
        f"<ul>{items}</ul>" if items else "",
        _tag("h3", "Resolution of the input"),
        _table(("Channel", "The input"), resolutions),
        _tag("p", _HOW_RESOLVED, ' class="hint"'),
    ]
    for channel in section.channels:
        parts += [_tag("h3", channel.name or "Before and after"), *map(_row, channel.figures)]
    parts += [_tag("p", _HOW_RESIDUAL, ' class="hint"'), _tag("h3", "Methods"), _tag("blockquote", section.methods)]
    return "\n".join([*parts, _tag("p", section.settings, ' class="hint"')])


def _row(figures: Sequence[Figure]) -> str:
    cells = []
    for figure in figures:
        height, width = figure.pixels.shape[:2]
        encoded = base64.b64encode(png_encoded(figure.pixels)).decode()
        look = f'style="aspect-ratio: {width} / {height * figure.aspect:.1f}"'
        look += ' class="coarse"' if width < _MIN_SMOOTH_WIDTH else ""
        image = f'<img {look} alt="{escape(figure.caption)}" src="data:image/png;base64,{encoded}">'
        cells.append(f"<figure>{_tag('figcaption', figure.caption)}{image}</figure>")
    return f'<div class="row{" psf" if len(figures) < 3 else ""}">{"".join(cells)}</div>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML already."""
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{''.join(_tag('th', each) for each in header)}</tr>{body}</table>"


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text)}</{name}>"
