"""Each script of the gallery runs and draws, and what its text says is true of its results."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.images import rms

EXAMPLES = {path.stem: path for path in Path(__file__).parents[1].glob("examples/*/*.py")}


def rising(values):
    return (np.diff(list(values)) > 0).all()


def best(errors, noise):
    return min((error, model) for (own, model), error in errors.items() if own == noise)[1]


CLAIMS = {
    "stack_from_file_to_file": lambda result, stack, truth, **_: (
        rms(result.image, truth) < 0.3 * rms(stack, truth)
    ),
    "deconvolution": lambda sharp, stack, truth, **_: rms(sharp, truth) < 0.6 * rms(stack, truth),
    "counting": lambda areas, **_: len(areas) == pytest.approx(60, abs=2),
    "drift": lambda result, path, **_: np.abs(result.shifts - path).max() < 0.15,
    "dim_movie": lambda errors, **_: rising(reversed(errors.values())),
    "stripes": lambda result, image, truth, **_: rms(result.image, truth) < 0.6 * rms(image, truth),
    "cluster": lambda lazy, seams, **_: lazy.report.tiles > 1 and seams < 0.005,
    "staircases": lambda results, truth, **_: (
        np.argmax([np.mean(np.hypot(*np.gradient(u)) < 0.2) for u in results.values()]) == 0
        and np.argmin([rms(u, truth) for u in results.values()]) == 2
    ),
    "stokes_without_projection": lambda results, curl, truth, **_: (
        np.abs(curl).max() > 1 and np.ptp([rms(u, truth) for u in results.values()]) < 0.5
    ),
    "steps_and_penalties": lambda gaps, **_: all(
        rising(each[8::-1]) and each[-1] > 10 * each[8] for each in gaps.values()
    ),
    "gaussian_and_impulse_noise": lambda errors, **_: (
        best(errors, "impulse noise") == "TV-L1" != best(errors, "Gaussian noise")
    ),
    "lifted_volume": lambda result, **_: np.mean(np.abs(result.volume - 0.5) > 0.4) > 0.9,
    "five_frames": lambda scores, **_: rising(list(scores.values())[1:]),
    "tensors": lambda errors, **_: sorted(errors.values())[-2] < 0.7 * errors["the data"],
    "newtons_methods": lambda steps, **_: steps["cgm"] < steps["newton"] < steps["zhu-chan"],
    "singular_vectors": lambda share, parts, swimmer, **_: (
        share > 0.95 and parts.foreground[swimmer].mean() > 0.9 * 4 * 60
    ),
    "maximum_likelihood_weight": lambda ends, chosen, **_: ends[1] < 1e-4 < chosen < ends[255] / 99,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_an_example_draws_and_bears_out_its_text(name, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    names = runpy.run_path(EXAMPLES[name], run_name="__main__")
    drawn = [axis.has_data() for axis in plt.gcf().axes]
    plt.close("all")
    assert set(drawn) == {True}
    assert CLAIMS[name](**names)
