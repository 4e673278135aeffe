"""Recipes that the releases saved, in their widgets."""

import numpy as np
import pytest

from tests.release.test_release import CELLS, FIRST, PHOTO, every_release
from tests.widgets.conftest import MICRONS


@every_release
@pytest.mark.parametrize(
    "name, stored",
    [
        ("TV denoise", "tv_denoise"),
        ("TV deblur", "tv_deblur"),
        ("Adaptive deblur", "adaptive_deblur"),
        ("Blind deblur", "blind_deblur"),
    ],
)
def test_released_recipes_give_the_released_pixels_in_their_widgets(user, release, name, stored):
    widget = user.open(name)
    if stored == "adaptive_deblur":
        user.viewer.add_image(CELLS[0], **MICRONS)
    else:
        user.viewer.add_image(PHOTO, rgb=True)
    widget.load_recipe(release.folder / f"{stored}.json")
    widget.eight_bits.value = False
    user.run(widget)
    release.assert_gave(user.viewer.layers[1].data, stored)


@every_release
def test_the_released_recipes_that_make_or_find_a_psf_keep_their_meaning(user, release):
    user.viewer.add_image(CELLS[0], name="a", **({} if release is FIRST else MICRONS))
    widget, blind = user.open("Make PSF"), user.open("Blind deblur")
    widget.load_recipe(release.folder / "make_psf.json")
    carried = widget.recipe().psfs[0]
    user.run(widget)
    assert widget.recipe().psfs[0] is not carried and widget.recipe().psfs[0].spacing == carried.spacing
    np.testing.assert_allclose(widget.recipe().psfs[0].values, carried.values, atol=1e-7)
    assert (blind.recipe().blind.blur, blind.recipe().blind.size) == ("auto", None)
    blind.load_recipe(release.folder / "blind_estimate.json")
    recipe = blind.recipe()
    meant = ("motion", 35, False) if release is FIRST else ("auto", None, True)
    assert (recipe.blind.blur, recipe.blind.size, recipe.settings.texture) == meant and not recipe.psfs
