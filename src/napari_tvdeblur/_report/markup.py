"""A report's pictures and profiles as HTML. All text is escaped, since names come from users' files."""

import base64
from collections.abc import Sequence
from html import escape

import numpy as np

from napari_tvdeblur._files.picture_writers import png_encoded
from napari_tvdeblur._report.figures import SIDES, Figure, Panel, Trace

# Inline, because a notebook shows these too and may drop a style sheet.
_ROW = "display: grid; grid-template-columns: repeat({columns}, minmax(0, 1fr)); gap: .4rem; margin: .4rem 0"
_BAR_LABEL = (
    "position: absolute; right: 3%; bottom: 0; margin-bottom: 4.2%; color: #fff; font-size: .8rem; line-height: 1.2; "
    "text-shadow: 0 0 2px #000, 0 0 2px #000"
)
_CHART_SIZE = (420, 170)  # in the SVG's own units
_PLOT_BOX = (56, 24, 410, 132)  # its left, top, right and bottom within that
_LINES = ('stroke="#888" stroke-dasharray="4 3"', 'stroke="#111"')  # before and after


def tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{escape(text)}</{name}>"


def short_number(value: float) -> str:
    """To three digits, but with all of those before the point."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def grid(cells: Sequence[str], columns: int) -> str:
    return f'<div style="{_ROW.format(columns=columns)}">{"".join(cells)}</div>'


def picture(panel: Panel) -> str:
    encoded = base64.b64encode(png_encoded(panel.pixels)).decode()
    words = escape(f"{panel.caption}; scale bar {panel.bar}")
    image = f'<img style="width: 100%; display: block" alt="{words}" src="data:image/png;base64,{encoded}">'
    label = tag("span", panel.bar, f' style="{_BAR_LABEL}"')
    return f'<div>{tag("small", panel.caption)}<div style="position: relative">{image}{label}</div></div>'


def figure(shown: Figure) -> str:
    key = (
        f'<span style="background: #{escape(each.colour)}; border: 1px solid #888; padding: 0 .45em"></span>&nbsp;'
        + escape(", ".join(filter(None, [each.name, " to ".join(map(short_number, each.limits))])))
        for each in shown.traces
    )
    charts = [_chart(each, shown.length, shown.unit) for each in shown.traces]
    pictures = [picture(each) for row in shown.rows for each in row]
    return (
        f"<figure>{grid(pictures, 2)}{grid(charts, max(min(len(charts), 3), 2))}"
        f"<figcaption>{escape(shown.legend)} Display range: {'; '.join(key)}.</figcaption></figure>"
    )


def _chart(trace: Trace, length: float, unit: str) -> str:
    (left, top, right, bottom), both = _PLOT_BOX, np.stack([trace.before, trace.after]).astype(float)
    low, high = both.min(), both.max()
    across, down = np.linspace(left, right, both.shape[1]), bottom - (bottom - top) * (both - low) / (high - low or 1)

    def text(words: str, x: float, y: float, anchor: str) -> str:
        return tag("text", words, f' x="{x}" y="{y}" text-anchor="{anchor}"')

    parts = [
        f'<path d="M{left} {top}V{bottom}H{right}" fill="none" stroke="#555"/>',
        text(", ".join(filter(None, ["Intensity profile", trace.name])), 0, top - 11, "start"),
        text(short_number(high), left - 4, top + 8, "end"),
        text(short_number(low), left - 4, bottom, "end"),
        text("0", left, bottom + 15, "middle"),
        text(f"{length:.3g}", right, bottom + 15, "end"),
        text(f"Distance ({unit})", (left + right) / 2, bottom + 15, "middle"),
    ]
    for k, (side, line, heights) in enumerate(zip(SIDES, _LINES, down, strict=True)):
        points, start = " ".join(map("{:.1f},{:.1f}".format, across, heights)), left + 90 + 100 * k
        parts += [
            f'<polyline points="{points}" fill="none" stroke-width="1.5" {line}/>',
            f'<path d="M{start} {bottom + 28}h20" stroke-width="1.5" {line}/>',
            text(side, start + 25, bottom + 32, "start"),
        ]
    return f'<svg viewBox="0 0 {_CHART_SIZE[0]} {_CHART_SIZE[1]}" font-size="12" role="img">{"".join(parts)}</svg>'
