import numpy as np
import pytest
from support.images import rms, texture

import napari_tv as tv


def movie(patterns, frames=60):
    """Patterns that flicker, a spot that crosses them, and noise."""
    rng, (y, x) = np.random.default_rng(0), np.indices((20, 30))
    mixed = np.tensordot(
        rng.normal(size=(frames, patterns)), texture((patterns, 20, 30), (9, 1, 1)), 1
    )
    spots = [40 * np.exp(-((y - 10) ** 2 + (x - t / 2) ** 2) / 4) for t in range(frames)]
    return mixed + spots + rng.normal(size=mixed.shape)


@pytest.mark.parametrize("frames", [7, 60])
@pytest.mark.parametrize("rank", [1, 2, 6])
def test_the_blockwise_svd_matches_numpy(rank, frames):
    data = movie(1, frames)
    left, values, right = np.linalg.svd(data.reshape(frames, -1), full_matrices=False)
    expected = (left[:, :rank] * values[:rank] @ right[:rank]).reshape(data.shape)
    result = tv.split_background(data, rank, tol=1e-6)
    assert rms(result.background, expected) < 1e-4 * rms(data, expected)
    np.testing.assert_allclose(result.background + result.foreground, data, atol=1e-10)
    assert result.report.energy == pytest.approx(np.sum(values[rank:] ** 2))


@pytest.mark.parametrize("patterns", [1, 3])
def test_the_rank_is_chosen_from_the_spectrum(patterns):
    assert tv.split_background(movie(patterns)).parameters == {"rank": patterns}


def test_channels_have_their_own_ranks_in_any_order_of_axes():
    both = np.stack([movie(1), movie(3)]).transpose(2, 0, 1, 3)
    result = tv.split_background(both, axes="YCTX")
    assert result.parameters == {"rank": (1, 3)}
    alone = tv.split_background(movie(3)).foreground
    np.testing.assert_allclose(result.foreground[:, 1].transpose(1, 0, 2), alone, atol=1e-9)


@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_movie_is_all_background(level):
    result = tv.split_background(np.full((30, 5, 6), level, np.uint16), 2)
    np.testing.assert_allclose(result.background, np.full((30, 5, 6), level, "f4"), strict=True)


@pytest.mark.parametrize(("rank", "message"), [(0, "rank"), (9, "more than the movie's 4 frames")])
def test_bad_ranks(rank, message):
    with pytest.raises(ValueError, match=message):
        tv.split_background(movie(1, 4), rank)
