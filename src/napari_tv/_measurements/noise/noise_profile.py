"""What is known of a channel's noise, and how it came to be known."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._once import once
from ..._runner.notes import figure
from . import noise_spectrum

STARVED = 0.3  # photons a pixel: three pixels in four then have none
_NEARLY_WHITE = 1.3  # pixels, over which the noise is alike
_CORRELATED = 0.15  # a smaller correlation is as likely to be faint structure


def tail_allowance(sigmas: float, gain: float) -> float:
    """Return how much further a few photons reach than normal noise does, by Anscombe's
    transform.
    """
    return gain * sigmas * (sigmas / 4 + math.sqrt(3 / 8))


@dataclass(frozen=True)
class NoiseProfile:
    sigma: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    correlation: float = 0.0
    mean: float = 0.0
    """The intensity at which the variance is `sigma²`."""
    lags: np.ndarray | None = None
    """The correlations at 0, 1, 2, ... pixels along Y and along X; None for white noise."""
    background: float | None = None
    """If the image is so dim that photons stand out one by one: the value of a pixel with none."""
    depth_lags: np.ndarray | None = None
    """The correlations at 0, 1, 2, ... planes of a volume; None if each has noise of its own."""
    enlarged: bool = False
    """Whether the image shows the traces of interpolation to a finer grid."""
    stride: int = 1
    """How many pixels apart the noise was measured."""

    source: str = "the flattest parts at each intensity"
    """What the deciding estimator measured; or, if there is no noise, how it knew."""
    guards: tuple[str, ...] = ()
    """A sentence for each guard that changed what was measured."""

    def guarded(self, sentence: str) -> NoiseProfile:
        return replace(self, guards=(*self.guards, sentence))

    @property
    def sentences(self) -> tuple[str, ...]:
        """The measurement, for a call's notes."""
        if not self.sigma:
            return (f"No noise was found: {self.source}.",)
        more = f", a gain of {figure(self.gain)}" if self.gain else ""
        if abs(self.correlation) > _CORRELATED:
            more += f", a correlation of {self.correlation:.2f} between neighbours"
        head, _, last = f"a standard deviation of {figure(self.sigma)}{more}".rpartition(", ")
        found = f"{head} and {last}" if head else last
        return (f"The noise has {found}, measured on {self.source}.", *self.guards)

    @property
    def starved(self) -> bool:
        """Whether most pixels got no photon at all."""
        return self.background is not None and self.mean - self.background < STARVED * self.gain

    def variance(self, values: np.ndarray) -> np.ndarray:
        above = np.subtract(values, self.mean, dtype=float)
        return np.asarray(np.maximum(self.sigma**2 + self.gain * above, 0))

    def deviation(self, values: np.ndarray) -> np.ndarray:
        """Return the root of the `variance`, also where that itself would be out of range."""
        if not self.sigma:
            return np.asarray(np.sqrt(self.variance(values)))
        above = (values - self.mean) / self.sigma
        return np.asarray(self.sigma * np.sqrt(np.maximum(1 + self.gain / self.sigma * above, 0)))

    @property
    def pooling(self) -> float:
        """The factor by which correlation multiplies the power of the noise's slow waves."""
        depth, down, across = self.grain
        return depth * down * across

    @property
    def correlated(self) -> bool:
        """Whether the noise is far from white within a plane."""
        return self.grain[-1] ** 2 > _NEARLY_WHITE

    @once
    def grain(self) -> tuple[float, float, float]:
        """Over how many pixels along Z, Y and X the noise is alike."""
        depth = 1.0 if self.depth_lags is None else float(2 * self.depth_lags.sum() - 1)
        area = 1.0 if self.lags is None else noise_spectrum.fourier_power(self.lags, (1, 1))[0, 0]
        side = math.sqrt(max(area, 1.0))
        return depth, side, side

    def reach(self, spacing: tuple[float, ...], samples: int = 1) -> float:
        """The weight at which total variation about removes this noise, over its size."""
        coupling = math.sqrt(samples / sum(h**-2 for h in spacing))
        return float(coupling * self.pooling**0.35)
