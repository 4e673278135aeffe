"""The level below which no result may go."""

import numpy as np

from napari_tvdeblur._measure.background import Background, darkest_patches, has_even_background
from napari_tvdeblur._measure.noise.photons import as_photon_noise
from napari_tvdeblur._measure.sampled_light import SampledLight
from napari_tvdeblur._measure.samples import darkest
from napari_tvdeblur._operators.blur import Blur
from napari_tvdeblur._settings import Settings


def lower_bounds(
    light: SampledLight, settings: Settings, offset: float | None, limited: bool, rings: bool, blur: Blur
) -> tuple[float | None, Background | None]:
    """The level that means no light, and any even background.

    `offset` is that of photon noise, if the data is taken as counts, and `limited` says that it looks like them.
    `rings` says that the blur is known too roughly to keep a result above black.
    """
    if settings.nonnegative is False or settings.solver == "mm":
        return None, None
    floors = []
    # Bright spots on a dark ground would get dark halos.
    risks_halos = limited and settings.automatic and light.blurred
    wanted = offset is not None or rings or risks_halos or settings.noise == "auto"
    if settings.nonnegative or (wanted and _zero_is_dark(light, settings)):
        floors.append(0.0)
    if offset is not None:
        floors.append(offset)
    elif risks_halos:
        floors.append(as_photon_noise(light.noise(photons=True), darkest(light.frames), None, None)[1])
    if light.cut:
        floors.append(light.cut[0])
    inferred = offset is not None and light.blurred and settings.offset is None and settings.suits_photons
    # Under haze, even light cannot be traced to any plane. It stays as a base, below which the result may not go.
    hazy = blur.haze is not None and bool(floors) and settings.offset is None
    if hazy or ((risks_halos or inferred) and light.has_background):
        return max(floors), _background(light, settings, blur.is_flat)
    return max(floors, default=None), None


def _zero_is_dark(light: SampledLight, settings: Settings) -> bool:
    """Whether the scene can lie above zero. Signed data, such as a CT slice, may have its baseline anywhere.

    Data that is said to be counts may have had its background subtracted, which leaves only noise below zero.
    """
    if light.low >= 0:
        return True
    subtracted = settings.poisson and settings.offset is None
    return subtracted and darkest_patches(light.patches) > -light.noise(photons=True).sigma


def _background(light: SampledLight, settings: Settings, flat: bool) -> Background:
    level = darkest_patches(light.patches)
    if not flat:
        # In a volume even the darkest patches hold some haze, about as much as it varies among the dark ones.
        level -= float(np.quantile(light.patches, 0.25)) - level
    if not settings.poisson:
        return Background(level, level)
    if not flat and has_even_background(light.values):
        return Background(level, float(np.quantile(light.values, 0.001)))
    return Background(level, None)
