"""What the two kinds of inpainting have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._solvers.monitor import Run
from ..._stacks.job import Job
from ..._stacks.raster import Raster


class Filler(NamedTuple):
    """How one channel's holes are filled, and the weight that smooths its known pixels."""

    fill: Callable[[Raster, Job, Run], np.ndarray]
    weight: float
