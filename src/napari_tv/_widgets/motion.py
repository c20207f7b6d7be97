"""The widgets for motion: optical flow, stabilising, and splitting off the background."""

from __future__ import annotations

import functools
from typing import Any

from magicgui.widgets import CheckBox, SpinBox, Widget
from napari.layers import Image
from napari.viewer import Viewer

from .._models.motion.background import split_background
from .._models.motion.flow import motion, optical_flow
from .._models.motion.stabilize import stabilize
from .._models.motion.warping import warp
from .axes_editor import AxesEditor
from .axis_guess import guess_axes, guess_movie_axes
from .fields import Choice, LayerChoice, NumberField, Row, StrengthSlider, format_numbers
from .flow_layers import Field, components_first
from .layers import Source
from .outcome import Outcome, Work
from .panel import Panel
from .strength import strengthened

_MODELS = {
    "tv-l1": ("Separate objects", "tv-l1: the flow may jump at their edges."),
    "horn-schunck": ("A smooth sheet", "horn-schunck: the flow is smooth everywhere."),
    "normal": ("Each pixel alone", "normal: only the motion across edges, for tiny steps."),
}
_COLOURS = {
    "direction": ("Direction", "Red is to the right."),
    "speed": ("Speed", "Yellow is fast."),
}


def _whole(field: NumberField) -> int | None:
    number = field.number()
    if number is not None and (isinstance(number, tuple) or not number >= 1 or number % 1):
        raise ValueError(f"{field.label} must be a whole number from 1 up, not “{field.value}”")
    return None if number is None else int(number)


def _require_time(axes: str) -> None:
    if "T" not in axes:
        raise ValueError("This needs a time lapse. Mark one axis as Time.")


class _FlowControls:
    def __init__(self, models: int) -> None:
        entries = dict(list(_MODELS.items())[:models])
        self.model = Choice(entries, label="What moves", tooltip="How smooth the motion is.")
        self.weight = NumberField(label="Weight", blank="Auto", tooltip="Larger is more rigid.")
        self.strength = StrengthSlider(label="Strength", tooltip="It multiplies the weight.")
        self.colour = Choice(_COLOURS, label="Colour by")
        self.every = NumberField(
            label="Arrow every", blank="Auto", tooltip="Pixels between arrows."
        )
        self.fit: list[Widget] = [self.model, self.strength]
        self.model.changed.connect(self._model_changed)

    def keywords(self) -> tuple[dict[str, Any], float]:
        """And the strength."""
        if self.model.value == "normal":
            return {"model": "normal"}, 1.0
        return {"model": self.model.value, "weight": self.weight.number()}, self.strength.factor

    def _model_changed(self) -> None:
        self.weight.enabled = self.strength.enabled = self.model.value != "normal"


class FlowPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.moving = LayerChoice(
            napari_viewer,
            Image,
            blank="Its next frame",
            label="Against",
            tooltip="Arrows lead from the image to this.",
        )
        self.flow = flow = _FlowControls(3)
        self.add = {name: CheckBox(text=name.capitalize()) for name in ("speed", "registered")}
        extras = Row(list(self.add.values()), label="Also add")
        controls = [self.moving, *flow.fit, flow.colour, extras]
        super().__init__(
            napari_viewer,
            "optical_flow",
            controls,
            AxesEditor(guess=self._guess),
            advanced=[flow.weight, flow.every],
        )
        self.moving.changed.connect(self.describe_axes)

    def work(self, *, axes: str, **shared: Any) -> Work:
        if self.moving.value is None and "T" not in axes:
            raise ValueError("Mark one axis as Time, or choose a second layer to compare with.")
        if self.moving.value == self.source.value:
            raise ValueError("Choose another layer to compare with.")
        moving = self.moving.value and Source.of(self.moving.value)
        keywords, strength = self.flow.keywords()
        arrows = self.flow.colour.value, _whole(self.flow.every) or 0
        wanted = {name for name, box in self.add.items() if box.value}
        return functools.partial(
            _flow, keywords | shared | {"axes": axes}, strength, moving, arrows, wanted
        )

    def _guess(self, layer: Image) -> str:
        return guess_movie_axes(layer) if self.moving.value is None else guess_axes(layer)


def _flow(
    keywords: dict[str, Any],
    strength: float,
    moving: Source | None,
    arrows: tuple[str, int],
    wanted: set[str],
    source: Source,
    progress: Any,
) -> Outcome:
    axes, moving = (
        keywords["axes"],
        moving.cropped(source.region) if moving and source.region else moving,
    )
    function, inputs = (motion, [source]) if moving is None else (optical_flow, [source, moving])
    solve = functools.partial(function, *(each.data for each in inputs), progress=progress)
    keywords = strengthened(solve, keywords, strength)
    result = solve(**keywords)
    field = Field(
        result.flow if moving else components_first(result.flow, axes), axes, keywords["spacing"]
    )
    layers = []
    if "registered" in wanted:
        later = moving.data if moving else source.array[*[slice(None)] * axes.index("T"), 1:]
        layers.append(source.image_layer(warp(later, field.flow, axes=axes), "registered"))
    if "speed" in wanted:
        layers.append(field.speed_layer(source))
    layers.append(field.arrow_layer(source, *arrows, progress))
    note = f"Arrows are drawn {layers[-1][1]['length']:g} times as long as the motion."
    names = {"moving": moving.name} if moving else {}
    parameters = keywords | result.parameters
    return Outcome(
        layers, parameters, result.report, note, inputs=names, function=function.__name__
    )


class StabilizePanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.reference = SpinBox(
            label="To frame", max=10**6, tooltip="The others are moved on to it."
        )
        self.channel = SpinBox(label="By channel", tooltip="The others move with it.")
        self.flow = _FlowControls(2)
        controls = [self.reference, self.channel, *self.flow.fit]
        super().__init__(
            napari_viewer,
            "stabilize",
            controls,
            AxesEditor(guess=guess_movie_axes),
            advanced=[self.flow.weight],
        )

    def work(self, *, axes: str, **shared: Any) -> Work:
        _require_time(axes)
        keywords, strength = self.flow.keywords()
        keywords |= {
            "reference": self.reference.value,
            "channel": self.channel.value * ("C" in axes),
        }
        return functools.partial(_stabilize, keywords | shared | {"axes": axes}, strength)

    def data_changed(self) -> None:
        self.channel.visible = "C" in self.axes.letters()


def _stabilize(keywords: dict[str, Any], strength: float, source: Source, progress: Any) -> Outcome:
    solve = functools.partial(stabilize, source.data, progress=progress)
    keywords = strengthened(solve, keywords, strength)
    result = solve(**keywords)
    note = f"Weight {format_numbers(result.parameters['weight'])}."
    layers = [source.image_layer(result.image, "stabilised")]
    return Outcome(layers, keywords | result.parameters, result.report, note)


class BackgroundPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.rank = NumberField(
            label="Rank", blank="Auto", tooltip="How many patterns the background is mixed from."
        )
        super().__init__(
            napari_viewer, "split_background", [self.rank], AxesEditor(guess=guess_movie_axes)
        )

    def work(self, *, axes: str, **shared: Any) -> Work:
        _require_time(axes)
        return functools.partial(_split, {"rank": _whole(self.rank), "axes": axes} | shared)


def _split(keywords: dict[str, Any], source: Source, progress: Any) -> Outcome:
    result = split_background(source.data, progress=progress, **keywords)
    layers = [
        source.image_layer(result.background, "background"),
        source.signed_layer(result.foreground, "foreground"),
    ]
    note = f"Rank {format_numbers(result.parameters['rank'])}."
    return Outcome(layers, keywords | result.parameters, result.report, note)
