"""From the chosen layers to requests. Layers that are the channels of one image are restored as that image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from napari_tvdeblur._dataset import Dataset
from napari_tvdeblur._pipeline.blurs.photo import is_photo
from napari_tvdeblur._pipeline.recipes.recipe import Request
from napari_tvdeblur._restoration import Restoration
from napari_tvdeblur._stacks.moves import Moves
from napari_tvdeblur._widgets.layers.lazy_arrays import stacked
from napari_tvdeblur._widgets.layers.place import Place


@dataclass(frozen=True, eq=False)
class Task:
    """With several `places`, the request's first axis runs over them. The layers may be deleted meanwhile."""

    request: Request
    places: tuple[Place, ...]

    def within(self, rectangle: Sequence[int]) -> "Task":
        """Only for the pixels from top to bottom and from left to right."""
        first = self.request.images[0]
        top, bottom, left, right = rectangle
        spans = {
            axis: slice(min(start, first.size(axis)), min(stop, first.size(axis)))
            for axis, start, stop in (("Y", top, bottom), ("X", left, right))
        }
        if any(span.stop - span.start < 2 for span in spans.values()):
            raise ValueError("The selected shape does not lie on the image. Move it, or select the image alone.")
        region = tuple(spans.get(axis, slice(0, n)) for axis, n in zip(first.axes, first.data.shape, strict=True))
        moved = {a: first.translation.get(a, 0) + span.start * first.spacing.get(a, 1) for a, span in spans.items()}
        images = tuple(
            replace(each, data=each.data[region], translation=first.translation | moved) for each in self.request.images
        )
        mask = self.request.mask if self.request.mask is None else self.request.mask[..., spans["Y"], spans["X"]]
        places = tuple(place.cropped(region[len(self.places) > 1 :]) for place in self.places)
        return Task(replace(self.request, images=images, mask=mask), places)

    def per_layer(self, data: Any) -> list[Any]:
        """`data`, or each of its levels, cut into one part per place."""
        if len(self.places) == 1:
            return [data]
        return [[level[k] for level in data] if isinstance(data, list) else data[k] for k in range(len(self.places))]

    def results(self, result: Restoration) -> list[Restoration]:
        return [result] if len(self.places) == 1 else [_channel_of(result, k) for k in range(len(self.places))]


def can_stack(images: Sequence[Dataset]) -> bool:
    def grid(image: Dataset) -> tuple[Any, ...]:
        return image.axes, tuple(image.data.shape), image.spacing, image.translation

    return all(grid(each) == grid(images[0]) for each in images) and not {"C", "S"} & set(images[0].axes)


def are_channels(layers: Sequence[Any], images: Sequence[Dataset]) -> bool:
    """Grey photos of one size are channels only if they are shown mixed."""
    mixed = any(layer.blending == "additive" for layer in layers)
    alike = len({(image.path, image.data.dtype) for image in images}) == 1 and can_stack(images)
    return len(images) > 1 and alike and (mixed or not is_photo(images[0]))


def as_channels(images: Sequence[Dataset]) -> Dataset:
    return replace(
        images[0],
        data=stacked([each.data for each in images]),
        axes=f"C{images[0].axes}",
        channel_names=tuple(name for each in images for name in each.channel_names),
        channel_colours=tuple(colour for each in images for colour in each.channel_colours),
        optics=tuple(each.optics[0] if each.optics else {} for each in images),
        deconvolved=any(each.deconvolved for each in images),
        files=tuple(dict.fromkeys(path for each in images for path in each.files)),
    )


def _channel_of(result: Restoration, k: int) -> Restoration:
    """What a result of its own would say about channel `k` of the first axis."""
    source, count = result.source, result.source.size("C")

    def own(values: Any) -> Any:
        return values[k] if isinstance(values, tuple | list) and len(values) == count else values

    def only(values: tuple[Any, ...]) -> Any:
        return values[k : k + 1] if len(values) == count else values

    layout = replace(result.layout, axes=result.axes[1:], shape=result.layout.shape[1:])
    named = {name: only(getattr(source, name)) for name in ("channel_names", "channel_colours", "optics")}
    return replace(
        result,
        image=result.image[k],
        axes=result.axes[1:],
        source=replace(source, data=source.data[k], axes=source.axes[1:], **named),
        settings=result.settings | {name: own(result.settings[name]) for name in ("prior", "noise", "gain", "offset")},
        **{name: own(getattr(result, name)) for name in ("weight", "sigma", "gain", "offset")},
        **{name: only(getattr(result, name)) for name in ("psf", "blur", "optics", "search", "measured")},
        shifts=result.shifts | {axis: table[k : k + 1] for axis, table in result.shifts.items() if axis == "C"},
        moves=result.moves and Moves(layout, only(result.moves.by_channel)),
        parameters=tuple(map(only, result.parameters)),
        layout=layout,
    )
