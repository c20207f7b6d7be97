"""`estimate_noise`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._stacks.arrays import is_lazy, unwrapped
from ..._stacks.job import Footprint
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._task_record import SelfCheck, Stages, Task
from ..._tiles.inputs import Input, sampled
from ..._tuning.noise_profile import measure_noise
from ..registry import task


@dataclass(frozen=True)
class NoiseEstimate:
    """The noise in an image. With several channels, each field has one number for each.

    Attributes
    ----------
    sigma
        The standard deviation, as a root mean square over the image.
    gain, offset
        The variance at an intensity is `gain * (intensity - offset)`. Read noise lowers `offset`
        below the camera's dark level. Both are zero if the variance does not rise with intensity.
    correlation
        Between the noise of two neighbouring pixels: zero for white noise.
    """

    sigma: float | tuple[float, ...]
    gain: float | tuple[float, ...]
    offset: float | tuple[float, ...]
    correlation: float | tuple[float, ...]


class EstimateNoise(Task):
    example = "'*.tif' --report noise.json"
    results = ()
    in_viewer = False

    def stays_lazy(self, **_: Any) -> bool:
        return True

    @staticmethod
    def footprint(stack: Stack, **_: Any) -> Footprint:
        """It reads only small samples."""
        return Footprint(0, 0)

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        """It runs no kernel."""
        return []


@task(EstimateNoise)
def estimate_noise(image: ArrayLike, *, axes: str | None = None) -> Stages[NoiseEstimate]:
    """Measure the noise of an image from its flattest parts, with no reference.

    Saturated, clipped, padded and missing regions and hot pixels are left out.

    Parameters
    ----------
    image, axes
        As for `denoise`. The frames of a time lapse are taken together.

    Returns
    -------
    NoiseEstimate
        The noise's size, how it rises with the intensity, and how neighbours' noise correlates.

    See Also
    --------
    denoise : It measures the noise in the same way when it chooses its settings.

    References
    ----------
    .. [1] Foi, Trimeche, Katkovnik and Egiazarian (2008), "Practical Poissonian-Gaussian noise
       modeling and fitting for single-image raw-data", IEEE Transactions on Image Processing 17,
       1737–1754.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_tv as tv
    >>> photons = np.random.default_rng(0).poisson(np.linspace(5, 200, 256), (256, 256))
    >>> round(tv.estimate_noise(100 + 4 * photons).gain)
    4
    """
    stack = Stack(image, axes, None)
    if is_lazy(image):
        samples, axes = sampled({"image": Input(unwrapped(image))}, stack.axes, [])
        stack = Stack(samples["image"], axes, None)
    stack.require_data()
    yield {}
    profiles = [measure_noise(sample(stack, channel)) for channel in range(stack.channels)]
    columns = zip(*((n.sigma, n.gain, n.offset, n.correlation) for n in profiles), strict=True)
    return NoiseEstimate(*(each if len(each) > 1 else each[0] for each in columns))
