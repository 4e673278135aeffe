"""Fit the confidence in a photo's blur to one half of the photos, and say what it is worth on the other."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from benchmarks.common import parser, print_table, spread
from benchmarks.photo_cases import SHARP, SHARP_IN_PART, cases
from napari_tvdeblur._blind.confidence import Findings
from napari_tvdeblur._blind.families import KINDS
from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.blind import estimated_model, find_blur
from napari_tvdeblur._pipeline.calibration.calibrate import calibrate
from napari_tvdeblur._pipeline.recipes.blind_options import BlindOptions
from napari_tvdeblur._pipeline.recipes.recipe import Recipe, Request
from napari_tvdeblur._settings import Settings

# Texture and the last iterations change the size of a gain, and hardly ever its sign.
RECIPE = Recipe("blind", Settings(varying="auto", max_iter=40), blind=BlindOptions(best_guess=True))
RIDGE = 0.2  # on weights for terms of unit variance
HARM_COST = 4  # of making a photo worse, in photos that are wrongly left alone


class Outcome(NamedTuple):
    """`gain` is that of undoing the best guess, in the green channel: −∞ if anything was sharp, and NaN if unknown."""

    kind: str
    half: int
    blur: str
    findings: Findings | None
    gain: float


def outcome(kind, half, shot):
    warnings.simplefilter("ignore", UserWarning)
    image = Dataset(shot.image, "YXS"[: shot.image.ndim])
    found = find_blur(Request(RECIPE, (image,)), image)
    judged = partial(Outcome, kind, half, found.estimate.kind, found.findings)
    if kind in SHARP + SHARP_IN_PART or shot.truth is None or not found.findings:
        return judged(-np.inf if kind in SHARP + SHARP_IN_PART else np.nan)
    if shot.image.ndim == 3:
        image, shot = Dataset(shot.image[..., 1], "YX"), shot._replace(truth=shot.truth[..., 1])
    plan = calibrate(Request(RECIPE, (image,)), image, estimated_model(found, RECIPE.blind), None)
    return judged(shot.psnr(plan.lazy().image.compute()) - shot.psnr(image.data))


def logistic_weights(terms, labels, costs=1):
    terms, signs = np.array(terms), np.where(labels, 1, -1)

    def loss(weights):
        return -np.sum(costs * special.log_expit(signs * (terms @ weights))) + RIDGE * terms.var(axis=0) @ weights**2

    return tuple(optimize.minimize(loss, np.zeros(terms.shape[1])).x.round(2).tolist())


def fitted(outcomes):
    """The weights of the chance to gain if nothing is sharp, and of the chance that a part is."""
    # The score of soft optics is no saving of code, and they are meant for microscopes. They are reported all the same.
    searched = [each for each in outcomes if each.findings and not KINDS[each.blur].worth]
    whole = [each for each in searched if each.kind not in SHARP_IN_PART and not np.isnan(each.gain)]
    gained = np.array([each.gain > 0 for each in whole])
    gain = logistic_weights([each.findings.gain_terms() for each in whole], gained, np.where(gained, 1, HARM_COST))
    # Only where a blur would otherwise be undone does it matter whether there is a subject.
    tempting = [each for each in searched if each.kind not in SHARP and np.dot(gain, each.findings.gain_terms()) > -1]
    labels = np.array([each.kind in SHARP_IN_PART for each in tempting])
    terms = [each.findings.subject_terms() for each in tempting]
    return gain, logistic_weights(terms, labels, np.where(labels, HARM_COST, 1))


def report(outcomes):
    """With the weights that the package has."""
    chances = np.array([each.findings.confidence if each.findings else 0.0 for each in outcomes])
    kinds, halves, gains = (np.array([getattr(each, name) for each in outcomes]) for name in ("kind", "half", "gain"))
    rows = []
    for low, high in ((0, 0.2), (0.2, 0.5), (0.5, 0.7), (0.7, 0.85), (0.85, 0.95), (0.95, 1)):
        within = [(low < chances) & (chances <= high) & (halves == half) & ~np.isnan(gains) for half in (0, 1)]
        rows.append([f"{low} to {high}", *(f"{np.sum(gains[own] > 0)} of {own.sum()}" for own in within)])
    print_table(["Confidence", "Would gain, fitted half", "Other half"], rows)
    rows = []
    for kind in dict.fromkeys(kinds):
        own = [(kinds == kind) & (halves == half) for half in (0, 1)]
        known = gains[own[1] & (chances >= 0.5) & np.isfinite(gains)]
        counts = (f"{np.sum(chances[each] >= 0.5)} of {each.sum()}" for each in own)
        rows.append([kind, *counts, spread(known, 1) if known.size else ""])
    print_table(["Photos", "Deblurred, fitted half", "Other half", "Their gain, other half"], rows)


if __name__ == "__main__":
    listed = cases(parser(__doc__).parse_args().data)
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(outcome, *zip(*((each.kind, each.half, each.make()) for each in listed), strict=True)))
    print("Weights for _blind/confidence.py:", *fitted([each for each in found if each.half == 0]), end="\n\n")
    report(found)
