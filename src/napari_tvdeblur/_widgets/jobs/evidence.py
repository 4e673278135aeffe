"""What is measured on each result for the viewer: its input's resolution, its kernels and its spectra."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_tvdeblur._measure.spectrum import Periodogram
from napari_tvdeblur._progress import Progress
from napari_tvdeblur._report.excerpt import Excerpt, excerpts
from napari_tvdeblur._report.resolution import resolution_in_words, resolution_of
from napari_tvdeblur._report.wording import deblurred
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._widgets.layers.kernels import used_kernels
from napari_tvdeblur._widgets.layers.pictures import OUTWARD, Picture, spectrum_picture
from napari_tvdeblur._widgets.layers.place import Place

_MAX_CHANNELS = 8  # for which evidence is shown
_WINDOW_SIZE = 128  # pixels a side, of the spectrum's windows
_EXCERPT_SHAPE = (4, 512, 512)  # pixels (z, y, x) from which the spectrum is taken


@dataclass(frozen=True)
class Evidence:
    """`lines` tell the resolution. There is a spectrum for each layer: that of its first channel."""

    lines: list[str]
    kernels: list[Picture]
    spectra: list[Picture]


def evidence_of(places: Sequence[Place], result: Restoration, computed: bool, pulse: Progress) -> Evidence:
    """Unless the result is `computed`, only the input is looked at."""
    parts, lines = excerpts(result)[:_MAX_CHANNELS], []
    for part in parts if computed else ():
        pulse(1)
        if words := resolution_in_words(resolution_of(part), result):
            lines.append(f"Resolution of the input{f', {part.name}' if parts[1:] else ''}: {words}.")
    if not deblurred(result):
        return Evidence(lines, [], [])
    legend = f"{'left before, right after; ' * computed}{OUTWARD}"
    spectra = [
        spectrum_picture(place, "spectrum", _spectrum(part.widened(_EXCERPT_SHAPE), computed), legend).in_widget(
            f"Spectrum of {place.name}: {legend}"
        )
        for place, part in zip(places, parts, strict=False)
    ]
    return Evidence(lines, used_kernels(places, result), spectra)


def _spectrum(part: Excerpt, computed: bool) -> np.ndarray:
    """The centred log magnitude. Its halves are mirror images, so one of each tells all."""
    before = np.nan_to_num(part.before()).mean(axis=0)
    size = max(min(_WINDOW_SIZE, *before.shape[1:]) // 2 * 2, 2)
    left, right = (
        Periodogram([each], size).power for each in (before, part.after().mean(axis=0) if computed else before)
    )
    power = fft.fftshift(np.hstack([right[:, :-1], np.roll(left[::-1, :0:-1], 1, axis=0)]))
    return (np.log(power + 1e-12 * power.max() + 1e-30) / 2).astype(np.float32)
