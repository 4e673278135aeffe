"""PSFs in a record: by their parameters if they come from optics, and otherwise by their values."""

import base64
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from napari_tvdeblur._aberration.aberrated_optics import AberratedOptics
from napari_tvdeblur._checks import check_count, check_memory
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur.psf._geometry import normalised
from napari_tvdeblur.psf._models import ModelledPsf, made

VALUES_KEY = "float64_zlib_base64"
_SMALL = 4096  # values; so few are stored as they are, which no change of a model can alter

Model = dict[str, Any] | None


def psf_models(result: Restoration) -> list[Model]:
    """For each PSF, the parameters that give it again, if there are any."""
    optics = result.optics or (None,) * len(result.psf)
    return [
        None
        if psf.size <= _SMALL
        else {"aberrated": own.stored(), "planes": result.source.size("Z")}
        if own
        else _model_of(psf, result.modelled)
        for psf, own in zip(result.psf, optics, strict=True)
    ]


def _model_of(psf: np.ndarray, candidates: Sequence[ModelledPsf]) -> Model:
    models = (each.stored() | {"mirrored": mirrored} for each in candidates for mirrored in (False, True))
    for model in models:
        values = _plain_psf(model)
        if values.shape == psf.shape and np.allclose(values, psf, rtol=1e-9, atol=0):
            return model
    return None


def plain_model(model: Model) -> ModelledPsf | None:
    """None unless these are optics with no fitted aberration."""
    return ModelledPsf.of(model["kind"], model["arguments"], model["spacing"]) if model and "kind" in model else None


def _plain_psf(model: Mapping[str, Any]) -> np.ndarray:
    psf = normalised(made(ModelledPsf.of(model["kind"], model["arguments"], model["spacing"]))[0])
    return psf[::-1] if model["mirrored"] else psf


@lru_cache(maxsize=4)  # a file is often opened several times
def _modelled_psf(text: str) -> np.ndarray:
    if "aberrated" in (model := json.loads(text)):
        return AberratedOptics.from_stored(model["aberrated"]).central_psf(model["planes"])
    return _plain_psf(model)


def encoded_psfs(psfs: Sequence[np.ndarray], models: Sequence[Model] | None) -> list[dict[str, Any]]:
    pairs = zip(psfs, models or [None] * len(psfs), strict=False)
    return [{"shape": list(psf.shape)} if model else encode_array(psf) for psf, model in pairs]


def decoded_psfs(stored: Sequence[Mapping[str, Any]], models: Sequence[Model] | None) -> list[np.ndarray]:
    pairs = zip(stored, models or [None] * len(stored), strict=False)
    return [_modelled_psf(json.dumps(model)).copy() if model else decode_array(psf) for psf, model in pairs]


def encode_array(array: np.ndarray) -> dict[str, Any]:
    packed = zlib.compress(np.ascontiguousarray(array, "<f8").tobytes())
    return {"shape": list(array.shape), VALUES_KEY: base64.b64encode(packed).decode()}


def decode_array(stored: Mapping[str, Any]) -> np.ndarray:
    try:
        shape = [check_count("A stored PSF's size", n) for n in stored["shape"]]
        size = 8 * math.prod(shape)
        check_memory(f"The stored PSF of shape {shape}", 4.0 * size, "The file may be damaged.")
        values = zlib.decompressobj().decompress(base64.b64decode(stored[VALUES_KEY]), size)
        return np.frombuffer(values, "<f8").reshape(shape).copy()
    except (KeyError, TypeError, zlib.error) as error:
        raise ValueError(f"The stored PSF is damaged ({error!r}).") from error
