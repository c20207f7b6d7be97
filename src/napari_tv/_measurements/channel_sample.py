"""What the pieces that stand for a channel show of its noise."""

from __future__ import annotations

from dataclasses import dataclass

from .._once import once
from .._stacks.raster import Raster
from .noise.estimators import measure_noise
from .noise.noise_profile import NoiseProfile
from .padding import without_padding


@dataclass(frozen=True, eq=False)
class ChannelSample:
    crops: list[Raster]
    padding: float | None = None
    """The value of areas that are no part of the scene."""
    blurred: bool = False
    """Whether the optics are known to have passed no detail as fine as a pixel."""
    measured: NoiseProfile | None = None
    """The noise, if other pieces of the channel have shown it already."""

    @once
    def scene(self) -> list[Raster]:
        """The crops with their padding missing."""
        return [own for crop in self.crops if not (own := without_padding(crop, self.padding)).flat]

    @once
    def profile(self) -> NoiseProfile:
        return self.measured or measure_noise(self.scene, self.blurred)

    @property
    def level(self) -> float:
        """The noise level, or a small step for data that has none."""
        span = max((crop.high - crop.low for crop in self.crops), default=1.0)
        return self.profile.sigma or span / 100

    def camera(self, gain: float | None, offset: float | None) -> tuple[float, float]:
        """A line of variance against intensity that passes through the measured mean of both."""
        if gain is not None and offset is not None:
            return gain, offset
        profile, variance = self.profile, self.level**2
        if offset is not None:
            return variance / max(profile.mean - offset, self.level / 100), offset
        if gain is None and profile.gain:
            return profile.gain, profile.offset
        low = min((crop.low for crop in self.crops), default=0.0)
        if gain is None:  # the noise is the same everywhere: a line that is nearly level
            offset = low - 10 * max((crop.high - low for crop in self.crops), default=1.0)
            return variance / (max(profile.mean, low) - offset), offset
        return gain, (profile.mean if profile.sigma else low) - variance / gain
