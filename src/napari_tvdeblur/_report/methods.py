"""A paragraph for a paper's methods, in the field's terms and not in those of our options."""

from collections.abc import Sequence

import numpy as np

from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._methods import METHODS
from napari_tvdeblur._report.optics_prose import (
    aberration_sentences,
    fitted_cutoffs,
    in_a_sentence,
    listed,
    optics_sentences,
)
from napari_tvdeblur._report.papers import cited
from napari_tvdeblur._report.resolution import unit_of
from napari_tvdeblur._report.wording import deblurred
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stages.neighbours import Neighbours
from napari_tvdeblur._stages.texture import Texture
from napari_tvdeblur._tile.stage import Stage
from napari_tvdeblur._version import __version__
from napari_tvdeblur.psf._geometry import half_maximum_widths

_TV = f"total variation {cited('tv')}"
_HESSIAN = f"the norm of the Hessian {cited('hessian')}"
_BLEND = f"a joint norm of first and second derivatives {cited('tv', 'hessian')}"
_PSI = f"the Poisson singular integral {cited('psi')}"
_PENALTIES = {
    "tv": _TV,
    "tv-l1": f"anisotropic {_TV}",
    "tv2": _HESSIAN,
    "blend": _BLEND,
    "tv-photon": f"intensity-weighted {_TV}",
    "tv2-photon": f"an intensity-weighted form of {_HESSIAN}",
    "blend-photon": f"an intensity-weighted form of {_BLEND}",
    "roughness": f"a fourth-order variant of Good's roughness {cited('roughness')}",
    "psi": _PSI,
    "tv+psi": f"total variation combined with {_PSI}",
    "sparse": "a hyper-Laplacian penalty on the gradient",
    "gradient": "a quadratic penalty on the gradient",
    "curvature": "a quadratic penalty on the second derivatives",
    "hessian": "a quadratic penalty on the Hessian",
    "gradient+curvature": "quadratic penalties on the first and second derivatives",
    "identity": "a quadratic (Tikhonov) penalty on the intensity",
}
_WEIGHT_RULES = {
    "auto": "selected automatically by minimising an estimate of the restoration error on samples of the image",
    "bayes": f"selected by a Bayesian update rule {cited('bayes')}",
}
_STAGE_PAPERS: dict[type, str] = {Texture: "texture", Neighbours: "time"}
_ABOUT_THE_PSF = {
    "matched-index": "The refractive index of the sample was assumed to equal that of the immersion medium.",
    "no-aberration": "No significant aberration was detected in the stack.",
    "core-only": "Because the data had been deconvolved before, only the central lobe of the PSF was used.",
    "coarse-grid": (
        "As the stack was oversampled, it was deconvolved on the coarser grid that the optics require and then "
        "interpolated to its original voxels."
    ),
    "camera-roll": f"The blur was allowed to vary over the frame with the rotation of the camera {cited('roll')}.",
    "defocus-map": "The radius of the defocus was estimated locally.",
    "spared": "Regions that were already sharp were left unchanged.",
    "region": "Deconvolution was restricted to a manually selected region.",
}
_REPAIRS = {
    "hot-pixels": "hot pixels",
    "tracks": "particle tracks",
    "dropped-planes": "dropped planes",
    "dropped-lines": "dropped lines",
    "scan-lines": "line-to-line offsets",
    "two-way-scan": "the line shift of bidirectional scanning",
    "missing-pixels": "missing pixels",
}
_REUSED = "The settings were determined on a control image and applied unchanged."


def methods_paragraph(result: Restoration, resolutions: Sequence[str]) -> str:
    """`resolutions` are in words, for the channels that have one."""
    codes = {note.code for note in result.notes}
    done, deep = "deconvolved" if deblurred(result) else "denoised", " in three dimensions" * result.layout.volume
    sentences = [
        f"Images were {done} with napari-tvdeblur {__version__}{deep}.",
        _REUSED * ("settings-reused" in codes),
    ]
    if result.settings["method"] == "deblur_frames":
        sentences.append(f"{len(result.psf)} exposures were combined into one image.")
    if repaired := [words for code, words in _REPAIRS.items() if code in codes]:
        sentences.append(f"Beforehand, the data were corrected for {listed(repaired)}.")
    if deblurred(result):
        sentences += [*_psf(result, codes), *(words for code, words in _ABOUT_THE_PSF.items() if code in codes)]
        if spared := [k for k, psf in enumerate(result.psf, start=1) if psf.size == 1]:
            sentences.append(
                f"No deconvolution was applied to {_numbered(spared, 'frame' if result.estimates else 'channel')}."
            )
        mended = dict.fromkeys(note.facts["changes"] for note in result.notes if note.code == "psf-mended")
        sentences += [f"The PSF was prepared for use ({each})." for each in mended]
    sentences += [*_solver(result, codes), *_stages(result)]
    if resolutions:
        sentences.append(
            f"The resolution of the unprocessed data was estimated by Fourier ring correlation {cited('frc')} at a "
            f"threshold of 1/7, between two copies with independent simulated noise {cited('copies')}, as "
            f"{'; '.join(resolutions)}."
        )
    return " ".join(filter(None, sentences))


def _psf(result: Restoration, codes: set[str]) -> list[str]:
    subject = "The point spread function (PSF)"
    image = "the control image" if "settings-reused" in codes else "the image"
    fit = [f"was estimated from the power spectrum of {image} itself", *fitted_cutoffs(result.notes)]
    if "psf-from-image" in codes and "optics" not in codes and len(result.estimates) < 2:
        return [f"{subject} {fit[0]}; {_widths(result)}.", *fit[1:]]
    if result.estimates or codes & {"blur-found", "doubtful-blur"}:
        return [f"{subject} was estimated from {image} itself{_blur_found(result)}."]
    if not (result.modelled or "optics" in codes):
        return [f"{subject} was supplied to the software; {_widths(result)}."]
    axes = [axis for axis in "XYZ" if axis in result.spacing and axis in result.layout.spatial]
    voxel = f"{' × '.join(f'{result.spacing[axis]:.4g}' for axis in axes)} {unit_of(result, 'X')}"
    sentences = [
        f"{subject} was computed from the optics with a scalar diffraction model {cited('optics')}, for a "
        f"{'voxel' if 'Z' in axes else 'pixel'} size of {voxel}.",
        *optics_sentences(result.notes),
        *aberration_sentences(result.notes, image),
    ]
    if "psf-from-image" in codes:
        sentences += [f"For the channels whose optics were not all known, the PSF {fit[0]}.", *fit[1:]]
    return sentences


def _blur_found(result: Restoration) -> str:
    if len(result.estimates) != 1:
        return ", for each frame separately" if result.estimates else ""
    (estimate,) = result.estimates
    words = in_a_sentence(KINDS[estimate.kind].described(estimate))
    return f", as {words}{f''' {cited('shake')}''' if estimate.kind == 'shake' else ''}"


def _widths(result: Restoration) -> str:
    def widths(psf: np.ndarray) -> str:
        along = dict(zip("ZYX"[-psf.ndim :], half_maximum_widths(psf), strict=True))
        axes = [axis for axis, n in zip(along, psf.shape, strict=True) if n > 1][::-1]
        return listed([f"{along[a] * result.spacing.get(a, 1):.3g} {unit_of(result, a)} in {a.lower()}" for a in axes])

    each = dict.fromkeys(widths(psf) for psf in result.psf if psf.size > 1)
    return f"its full width at half maximum was {'; '.join(each)}{', respectively' * (len(each) > 1)}"


def _solver(result: Restoration, codes: set[str]) -> list[str]:
    settings = result.settings
    if not METHODS[settings["method"]].regularised:
        return [
            f"Deconvolution used {settings['iterations']} iterations of an accelerated Richardson-Lucy algorithm "
            f"{cited('richardson', 'lucy')}."
        ]
    noise = _by_channel([f"{each.capitalize()} noise" for each in np.ravel(settings["noise"])])
    penalty = _by_channel([_PENALTIES.get(each, f"the penalty {each}") for each in np.ravel(settings["prior"])])
    weights = [f"{each:.3g}" for each in np.ravel(result.weight)]
    how = "taken from the control" if "settings-reused" in codes else "set manually"
    how = _WEIGHT_RULES.get(str(settings["weight"]), how)
    if settings["smoothing"] != 1:
        how += f", and includes a manually chosen factor of {settings['smoothing']:.3g}"
    sentences = [
        f"The restoration assumed {noise} and was regularised by {penalty}.",
        f"The regularisation weight ({listed(weights)}) was {how}.",
    ]
    if settings["gamma"] != 1:
        sentences.append(f"Intensities were linearised with a gamma of {settings['gamma']:g} for the computation.")
    return sentences


def _numbered(numbers: Sequence[int], noun: str = "channel") -> str:
    return f"{noun}{'s' * (len(numbers) > 1)} {listed(list(map(str, numbers)))}"


def _by_channel(names: Sequence[str]) -> str:
    groups = {name: [k for k, each in enumerate(names, start=1) if each == name] for name in names}
    return listed([f"{name} for {_numbered(own)}" for name, own in groups.items()]) if len(groups) > 1 else names[0]


def _stages(result: Restoration) -> list[str]:
    """Each stage's own sentence, with its paper, and with its channels if only some had it."""
    used: dict[type[Stage], dict[int, None]] = {}
    for channels in result.parameters:
        for number, colours in enumerate(channels, start=1):
            for stage in (stage for each in colours for stage in each.stages):
                used.setdefault(type(stage), {})[number] = None
    sentences = []
    for kind, numbers in used.items():
        words = kind.methods
        if kind in _STAGE_PAPERS:
            some = f", in {_numbered([*numbers])}" * (len(numbers) < result.layout.size("C"))
            words = f"{words.removesuffix('.')} {cited(_STAGE_PAPERS[kind])}{some}."
        sentences.append(words)
    return sentences
