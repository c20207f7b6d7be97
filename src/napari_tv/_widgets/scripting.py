"""From a script to a layer, as a widget would make it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Layer

from .._stacks.axes import SPACE
from .axis_guess import guess_axes, guess_movie_axes
from .layers import LayerData, Source, full_data, voxel_sizes
from .motion.arrows import Field, components_first
from .outcome import ARRAY_ARGUMENTS, Outcome

_MOVIES = ("motion", "stabilize", "split_background")
_FUNCTIONS = ("denoise", "deconvolve", "zoom", "inpaint", "segment", "mumford_shah", "lift")


def add_result(viewer: Any, layer: Any, function: Callable[..., Any], **keywords: Any) -> Any:
    """Run one of the package's functions on an Image layer, and add its result over that layer.

    Parameters
    ----------
    viewer, layer
        The axes and the spacing are taken from the layer as the widgets take them.
    function
        Such as `napari_tv.denoise`. Phases give a Labels layer, a flow gives arrows, and
        `split_background` its foreground.
    **keywords
        The function's other arguments. A layer among them stands for its data.

    Returns
    -------
    Layer
        The new one.
    """
    name = getattr(function, "__name__", repr(function))
    if name not in (known := (*_FUNCTIONS, "optical_flow", *_MOVIES)):
        raise ValueError(f"function must be one of napari_tv's {', '.join(known)}, not {name}")
    if not isinstance(layer, Image):
        raise TypeError(f"layer must be an Image layer, not {type(layer).__name__}")
    axes = (
        keywords.get("axes") or (guess_movie_axes if name in _MOVIES else guess_axes)(layer)
    ).upper()
    sizes = [
        size for size, letter in zip(voxel_sizes(layer), axes, strict=False) if letter in SPACE
    ]
    given = {"spacing": tuple(sizes)} | keywords | {"axes": axes}
    inputs = {k: each for k, each in given.items() if isinstance(each, Layer)}
    arrays = {k: full_data(each) for k, each in inputs.items()}
    source = Source.of(layer)
    result = function(source.data, **given | arrays)
    kept = {k: given.pop(k) for k in ARRAY_ARGUMENTS if k in given}
    given.pop("progress", None)
    outcome = Outcome(
        [_main_layer(name, result, source, axes, given["spacing"])],
        given | result.parameters,
        result.report,
        inputs={k: each.name for k, each in inputs.items()},
        arrays={k: each for k, each in kept.items() if k not in inputs},
    )
    return viewer.add_layer(*outcome.made_layers(name, source.name))


def _main_layer(name: str, result: Any, source: Source, axes: str, spacing: Any) -> LayerData:
    if name == "segment":
        return source.grey_layer(result.labels, axes, "phases", "labels")
    if name == "split_background":
        return source.signed_layer(result.foreground, "foreground")
    if name in ("optical_flow", "motion"):
        flow = components_first(result.flow, axes) if name == "motion" else result.flow
        return Field(flow, axes, tuple(spacing)).arrow_layer(
            source, "direction", 0, lambda *_: None
        )
    if name == "zoom":
        source = source.enlarged_to(result.image.shape, result.parameters["sampling"])
    return source.image_layer(result.image, name.replace("_", " "))
