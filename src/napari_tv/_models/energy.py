"""The denoising energies, in the user's terms and units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._backend.kernels import first_order, haar, matrices, second_order
from .._backend.kernels.regularisers import Regulariser

NOISES = ("gaussian", "impulse", "poisson", "mixed")
QUADRATIC_NOISES = ("gaussian", "mixed")


class Model(NamedTuple):
    regulariser: type[Regulariser]
    strength: float = 1.0
    """The weight at which it smooths white noise about as much as `tv` does at weight 1."""
    second: str | None = None
    """The name of its second parameter."""
    default: float = 0.0
    """The default of `beta`, or of `weight2` over the weight. `epsilon` follows the noise."""
    noises: tuple[str, ...] = NOISES


MODELS = {
    "tv": Model(first_order.TotalVariation),
    "anisotropic": Model(first_order.Anisotropic, 0.8),
    "huber": Model(first_order.Huber, 1.1, "epsilon"),
    "tikhonov": Model(first_order.Tikhonov),
    "llt": Model(second_order.Llt, 0.7),
    "hessian": Model(second_order.Hessian, 0.55),
    "infconv": Model(second_order.InfimalConvolution, 1.0, "weight2", 2.0),
    "tgv": Model(second_order.Tgv, 1.0, "weight2", 2.0),
    "gradient-fit": Model(second_order.GradientFit, 2.0, "beta", 0.8, QUADRATIC_NOISES),
    "tv-stokes": Model(first_order.Guided, 2.3, "weight2", 0.75, QUADRATIC_NOISES),
    "haar": Model(haar.Haar, 0.7, noises=QUADRATIC_NOISES),
    "haar-tv": Model(haar.HaarTv, 2.0, noises=QUADRATIC_NOISES),
}
ALL_MODELS = MODELS | {"operator": Model(matrices.Nuclear, 0.7)}  # only for tensor fields

CANDIDATES = ("haar-tv", "hessian")
"""What is tried when no model is named: one for sharp edges and one for smooth structure."""

FIRST_ORDER_CANDIDATES = ("tv", "huber")
"""Their stand-ins where only first-order models have a proved gap."""


@dataclass(frozen=True)
class Energy:
    """The arguments of `denoise` that define an energy, for one channel.

    Other tasks use it too, and have the further noise `"exact"`: the data is a constraint.
    """

    model: str
    noise: str
    weight: float
    weight2: float | None = None
    epsilon: float | None = None
    beta: float | None = None
    gain: float | None = None
    offset: float | None = None
    refine: int = 0

    @property
    def spec(self) -> Model:
        return ALL_MODELS[self.model]

    @property
    def data_degree(self) -> int:
        """Scaling the intensities by `a` scales the data term by `a ** data_degree`."""
        return 2 if self.noise in QUADRATIC_NOISES else 1

    @property
    def solves(self) -> int:
        return 1 + self.refine + (self.model == "tv-stokes")

    def posed(self) -> Energy:
        """For tasks where a weight of zero means that the regulariser alone is minimised."""
        return self if self.weight else replace(self, noise="exact").weighted(1.0)

    def weighted(self, weight: float) -> Energy:
        """The energy at this weight, with a second parameter that was left open filled in."""
        energy, (_, _, second, default, _) = replace(self, weight=weight), self.spec
        if second is not None and getattr(self, second) is None:
            value = default if second == "beta" else default * weight or None
            energy = replace(energy, **{second: value})  # type: ignore[arg-type]
        return energy
