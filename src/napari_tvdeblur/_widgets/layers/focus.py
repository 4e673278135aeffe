"""Which results the user is looking at, and which others they can be compared with."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image

from napari_tvdeblur._widgets.layers.comparison import comparison_of
from napari_tvdeblur._widgets.layers.reading import is_aside


def in_focus(viewer: Any, earlier: Sequence[Any], rival: Any) -> tuple[list[Any], Any]:
    """The selected result layers, or else those that stand for the selected images, or else the `earlier` ones.

    Of several results of one source the topmost counts, and what is `saved` of another is returned as its rival.
    The `earlier` ones keep theirs.
    """
    comparison = comparison_of(viewer)
    results, selected = dict(comparison.results()), viewer.layers.selection
    images = [each for each in viewer.layers if each in selected and isinstance(each, Image) and not is_aside(each)]
    if chosen := [layer for layer in images if layer in results]:
        focus = list({results[layer].source() or layer: layer for layer in chosen}.values())
        own = {results[layer].saved for layer in focus}
        return focus, next((results[each].saved for each in chosen if results[each].saved not in own), None)
    if not images:
        return [layer for layer in earlier if layer in results], rival
    standing = {each.source(): layer for layer, each in results.items()}
    standing |= {source: layer for source, after in comparison.pairs().items() for layer in after if layer in results}
    return [standing[each] for each in images if each in standing], None


def rivals_for(viewer: Any, layer: Any) -> dict[Any, list[Any]]:
    """The other results that can be laid over that of `layer`, each with its layers."""
    comparison = comparison_of(viewer)
    runs, own = comparison.runs(), comparison.stand_in(layer).saved

    def grid(saved: Any) -> list[Any]:
        return [(each.data.shape, comparison.stand_in(each).region) for each in runs[saved]]

    return {saved: others for saved, others in runs.items() if saved is not own and grid(saved) == grid(own)}
