"""The colour in which each channel is shown."""

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._files.ngff.metadata import STAINS

WHITE = "FFFFFF"
COLOUR_NAMES = {
    WHITE: "gray",
    "FF0000": "red",
    "00FF00": "green",
    "0000FF": "blue",
    "00FFFF": "cyan",
    "FF00FF": "magenta",
    "FFFF00": "yellow",
}
"""By ``RRGGBB``, as napari calls its colormaps."""

# The middle of each colour's band of emission, in micrometres. Far red is shown as magenta, as is the custom.
_BANDS = {"0000FF": 0.455, "00FFFF": 0.485, "00FF00": 0.52, "FFFF00": 0.565, "FF0000": 0.615, "FF00FF": 0.68}


def stated_colours(image: Dataset) -> tuple[str, ...]:
    """One ``RRGGBB`` per channel: that of the file, else that of its emission, else nothing.

    Channels that emit alike get neighbouring colours, so that they can still be told apart.
    """
    count = image.size("C")
    colours = list(image.channel_colours if len(image.channel_colours) == count else ("",) * count)
    if count == 1 or len(image.optics) != count:
        return tuple(colours)
    emissions = {k: each["wavelength"] for k, each in enumerate(image.optics) if "wavelength" in each}
    colours = [
        colour or (WHITE if each.get("kind") == "transmitted" else "")
        for colour, each in zip(colours, image.optics, strict=True)
    ]
    fits = sorted((abs(own - middle), k, colour) for k, own in emissions.items() for colour, middle in _BANDS.items())
    for _, k, colour in fits:
        if not colours[k] and (colour not in colours or count > len(_BANDS)):
            colours[k] = colour
    return tuple(colours)


def shown_colours(image: Dataset) -> tuple[str, ...]:
    """Channels of which nothing is known take the colours that are left."""
    stated = stated_colours(image)
    free = [each for each in STAINS if each not in stated] or STAINS if stated[1:] else [WHITE]
    return tuple(colour or free[stated[:k].count("") % len(free)] for k, colour in enumerate(stated))
