"""The public report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from napari_tvdeblur._files.placing import replacing
from napari_tvdeblur._pipeline.summary import summary
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._report.excerpt import excerpts
from napari_tvdeblur._report.figures import checks_of, figure_of
from napari_tvdeblur._report.methods import methods_paragraph
from napari_tvdeblur._report.page import ChannelSection, Section, page
from napari_tvdeblur._report.resolution import Resolution, resolution_in_words, resolution_of
from napari_tvdeblur._report.wording import doubts_of, verdict
from napari_tvdeblur._restoration import Restoration


@dataclass(frozen=True)
class Report:
    """What `report` returns.

    Attributes
    ----------
    resolution : list of dict
        Per channel, ``{"before": {"XY": ..., "Z": ...}, "after": {...}}``. Each is the finest period that is resolved,
        in the units of the spacing or else in pixels, or None where there is no structure to measure. Those "after"
        are always None, since no measure tells a result's real detail from what its prior drew.
    """

    resolution: list[Resolution]
    section: Section = field(repr=False)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the report as one HTML file, which fetches nothing from elsewhere.

        Parameters
        ----------
        path : path
            Ends in ``.html``. An earlier report there is replaced.

        Returns
        -------
        Path
            The file that was written.
        """
        return write_report([self.section], Path(path).expanduser())


def report(result: Restoration, *, progress: Progress | None = None) -> Report:
    """Measure the resolution of the input, and make a figure and a methods paragraph.

    Parameters
    ----------
    result : Restoration
        What a restoring function returned. Of a lazy result, only the part that is shown is computed.
    progress : callable, optional
        Called with the fraction done. An exception that it raises stops the work.

    Returns
    -------
    Report
        It has the `resolution`, and can `save` itself.

    Examples
    --------
    >>> import numpy as np, napari_tvdeblur as tv
    >>> noise = np.random.default_rng(0).normal(size=(64, 64))
    >>> tv.report(tv.denoise(noise, weight=1.0)).resolution[0]["before"]
    {'XY': None, 'Z': None}
    """
    if not isinstance(result, Restoration):
        raise ValueError(f"report takes what a restoring function returns, not {type(result).__name__}.")
    parts, resolutions, channels = excerpts(result), [], []
    for number, part in enumerate(parts):
        if progress:
            progress(number / len(parts))
        resolutions.append(resolution_of(part))
        channels.append(ChannelSection(part.name, resolution_in_words(resolutions[-1], result), checks_of(part)))
    source = result.source
    name = source.path.name if source.path else "an image"
    name += f" ({source.series[source.series_index]})" if len(source.series) > 1 else ""
    methods = methods_paragraph(
        result, [each.resolution + f" for {each.name}" * bool(each.name) for each in channels if each.resolution]
    )
    section = Section(
        name,
        verdict(result),
        bool(doubts_of(result)),
        result.notes,
        channels,
        summary(result),
        methods,
        figure_of(parts),
    )
    return Report(resolutions, section)


def check_report_path(path: Path) -> None:
    """The ending also keeps a report from replacing an image."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The name of a report must end in .html, unlike {path}.")


def write_report(sections: Sequence[Section], path: Path, batch: bool = False) -> Path:
    check_report_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_text(page(sections, batch), encoding="utf-8", errors="replace")
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}.") from error
    return path
