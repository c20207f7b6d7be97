"""The meaning of `axes` and `spacing`."""

from __future__ import annotations

from collections.abc import Iterable

from .. import _checks

SPACE = "ZYX"
MOST_SAMPLES = 32  # kernels are compiled for the number of coupled samples


def parse_axes(axes: str | None, shape: tuple[int, ...]) -> str:
    """One capital letter for each axis of an array of this shape."""
    if axes is None:
        if len(shape) > 3:
            example = "TCZYX"[-len(shape) :].rjust(len(shape), "Q")
            raise ValueError(
                f"axes is required for an array of shape {shape}: "
                f"give one letter for each axis, such as axes={example!r}"
            )
        return "YXS" if len(shape) == 3 and shape[-1] in (3, 4) else SPACE[-len(shape) :]
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string such as 'ZYX', not {axes!r}")
    if not (axes.isascii() and axes.isalpha()) or len(axes) != len(shape):
        raise ValueError(f"axes={axes!r} must have one letter for each axis of the shape {shape}")
    letters = axes.upper()
    for letter in letters:
        if letters.count(letter) > 1 and letter != "Q":  # tifffile's letter for any unknown axis
            raise ValueError(f"axes={axes!r} has {letter} more than once; only Q may repeat")
    if not set(letters) & set(SPACE):
        raise ValueError(f"axes={axes!r} has no axis to smooth along: name one of them Z, Y or X")
    if "S" in letters and (samples := shape[letters.index("S")]) > MOST_SAMPLES:
        raise ValueError(
            f"axes={axes!r} couples {samples} colour samples, and the most is {MOST_SAMPLES}: "
            "use C in place of S to solve them one by one"
        )
    return letters


def parse_spacing(spacing: Iterable[float] | None, axes: str) -> dict[str, float]:
    """The spacing of each of Z, Y and X that is present, in units of the smallest."""
    letters = [letter for letter in axes if letter in SPACE]
    if spacing is None:
        return dict.fromkeys(letters, 1.0)
    wanted = f"one number for each of {', '.join(letters)}"
    try:
        given = list(spacing)
    except TypeError:
        raise TypeError(f"spacing must have {wanted}, not be {spacing!r}") from None
    if len(given) != len(letters):
        raise ValueError(f"spacing={spacing!r} must have {wanted}, as axes is {axes!r}")
    sizes = [_checks.positive("spacing", size) for size in given]
    return {letter: size / min(sizes) for letter, size in zip(letters, sizes, strict=True)}
