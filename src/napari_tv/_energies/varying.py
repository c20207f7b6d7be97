"""Any regulariser with a weight that varies from pixel to pixel."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from .._backend.tracing import Array, Pixel
from .regulariser import Regulariser


def with_shares(regulariser: Regulariser, shares: Array) -> Regulariser:
    """Its weights are multiplied by `shares`, an array of one entry on the same grid."""
    fields = [getattr(regulariser, field.name) for field in dataclasses.fields(regulariser)]
    model: Any = type(regulariser)
    varying: Regulariser = _varying(model)(*fields, shares)
    return varying


@functools.cache  # one class for each model, as kernels are compiled for the class
def _varying(model: type[Regulariser]) -> Any:
    weights = [field.name for field in dataclasses.fields(model) if field.name.startswith("weight")]

    def at(self: Any, x: Pixel) -> Any:
        own, share = model.at(self, x), self.shares[x][0]
        return dataclasses.replace(own, **{name: getattr(self, name) * share for name in weights})

    return dataclasses.make_dataclass(
        f"Varying{model.__name__}", ["shares"], bases=(model,), namespace={"at": at}, frozen=True
    )
