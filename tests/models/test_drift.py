"""Registering a movie's whole field, against motions that are known."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv


def clouds(shape, grain=2.0, seed=0):
    scene = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), grain)
    return (scene - scene.min()) / (scene.mean() - scene.min())


SCENE = clouds((420, 420))


def view(shift, degrees=0.0, scene=SCENE, shape=(128, 144)):
    """The scene turned from X towards Y about the frame's centre, and then shifted."""
    cosine, sine, back = (
        np.cos(np.radians(degrees)),
        np.sin(np.radians(degrees)),
        np.eye(len(shape)),
    )
    back[-2:, -2:] = [[cosine, -sine], [sine, cosine]]
    offset = np.array(scene.shape) // 2 - back @ ((np.array(shape) - 1) / 2 + shift)
    return ndimage.affine_transform(scene, back, offset, shape, mode="mirror")


def recorded(light, photons=200):
    return (100 + np.random.default_rng(0).poisson(photons * np.clip(light, 0, None))).astype("u2")


def errors(result, shifts):
    return np.linalg.norm(result.shifts - shifts, axis=1)[result.matched]


@pytest.mark.parametrize("model", ["drift", "rigid"])
@pytest.mark.parametrize(("photons", "limit"), [(200, 0.1), (10, 0.3)])
def test_a_slow_drift_with_jumps_and_a_dark_frame(photons, limit, model):
    t = np.arange(120)[:, None]
    shifts = t * [0.06, -0.08] + (t >= 40) * [0, 58] + (t >= 80) * [-51, -58]
    light = np.array([view(shift) for shift in shifts])
    light[55] = 0.2
    with pytest.warns(UserWarning, match="Nothing matches frame 55,"):
        result = tv.stabilize(recorded(light, photons), model=model)
    assert np.flatnonzero(~result.matched).tolist() == [55]
    assert errors(result, shifts).max() < limit
    np.testing.assert_array_equal(result.shifts[55], result.shifts[54])


@pytest.mark.parametrize("reference", [0, 7])
def test_a_drift_may_leave_the_reference_behind(reference):
    shifts = np.outer(np.arange(15) - reference, [-4.3, 13.4])
    movie = recorded(
        [view(shift + reference * np.array([-4.3, 13.4]) - [0, 90]) for shift in shifts]
    )
    assert errors(tv.stabilize(movie, model="drift", reference=reference), shifts).max() < 0.15


def test_rotation_with_a_sudden_large_turn():
    t = np.arange(12)
    shifts, angles = np.outer(t, [0.7, -0.4]), 0.8 * t + 70 * (t > 6)
    movie = recorded([view(*each) for each in zip(shifts, angles, strict=True)])
    result = tv.stabilize(movie, model="rigid")
    assert errors(result, shifts).max() < 0.1
    np.testing.assert_allclose(result.angles, angles, atol=0.1)
    middle = np.s_[..., 35:-35, 35:-35]
    assert (result.image - movie[0])[middle].std() < 1.5 * 200**0.5
    np.testing.assert_allclose(result.image[9], tv.warp(movie[9], result.flow[9]), atol=1e-2)


@pytest.mark.parametrize("model", ["drift", "rigid"])
def test_an_anisotropic_stack(model):
    scene, t = clouds((30, 150, 150), (0.8, 2, 2)), np.arange(6)
    shifts = np.outer(t, [0.3, 0.5, -0.7]) + np.outer(t > 3, [2, 0, 24])
    angles = 1.5 * t * (model == "rigid")
    movie = recorded(
        [view(*each, scene, (14, 64, 72)) for each in zip(shifts, angles, strict=True)]
    )
    result = tv.stabilize(movie, model=model, axes="TZYX", spacing=(0.5, 0.2, 0.2))
    assert errors(result, shifts).max() < 0.1
    if model == "rigid":
        np.testing.assert_allclose(result.angles, np.outer(angles, [1, 0, 0]), atol=0.15)


def test_a_volume_may_tilt():
    scene = clouds((48, 48, 48), 1.5)
    tilted = [
        ndimage.rotate(scene, -angle, (0, 2), reshape=False, mode="mirror") for angle in (0, 2, 4)
    ]
    result = tv.stabilize(np.array(tilted)[:, 6:-6, 6:-6, 6:-6], model="rigid", axes="TZYX")
    np.testing.assert_allclose(result.angles, np.outer([0, 2, 4], [0, 1, 0]), atol=0.1)


def test_bleaching_a_vignette_and_hot_pixels_stay_with_the_camera():
    shifts, (y, x) = np.outer(np.arange(40), [0.1, 0.15]), np.indices((128, 144))
    shade = np.exp(-(np.square(y - 50) + np.square(x - 80)) / 9000)
    movie = recorded([(1 + view(s)) * shade * 0.95**t for t, s in enumerate(shifts)])
    movie[:, *np.random.default_rng(0).integers(128, size=(2, 8))] = 30_000
    assert errors(tv.stabilize(movie, model="drift"), shifts).max() < 0.15


def test_a_scene_that_slowly_becomes_another():
    shifts, others = (
        np.outer(np.arange(60), [0.2, -0.1]),
        [clouds((200, 200), seed=k) for k in range(4)],
    )
    shares = [np.maximum(1 - np.abs(t / 20 - np.arange(4)), 0) for t in range(60)]
    light = [view(s, scene=np.tensordot(k, others, 1)) for s, k in zip(shifts, shares, strict=True)]
    result = tv.stabilize(recorded(light), model="drift")
    assert result.matched.all()
    assert errors(result, shifts).max() < 0.4


@pytest.mark.parametrize("model", ["drift", "rigid"])
@pytest.mark.parametrize("seed", range(3))
def test_cells_that_wander_and_look_alike_make_no_jump(model, seed):
    rng, at = np.random.default_rng(seed), np.moveaxis(np.indices((128, 128)), 0, -1)
    paths = rng.uniform(10, 118, (9, 2)) + rng.normal(0, 2, (40, 9, 2)).cumsum(axis=0)
    cells = [
        (np.linalg.norm(at - places[:, None, None], axis=-1) < 9).any(axis=0) for places in paths
    ]
    result = tv.stabilize(
        recorded(ndimage.gaussian_filter(0.1 + np.array(cells), (0, 1, 1))), model=model
    )
    assert np.abs(np.diff(result.shifts, axis=0)).max() < 8


def test_after_a_dark_reference_the_frames_still_match_each_other():
    shifts = np.outer(np.arange(6), [1.5, 2])
    light = np.array([view(shift) for shift in shifts])
    light[0] = 0.1
    with pytest.warns(UserWarning, match="Nothing matches frame 1,.*reference may be empty"):
        result = tv.stabilize(recorded(light), model="drift")
    np.testing.assert_allclose(result.shifts[1:], shifts[:-1], atol=0.1)


def test_a_regular_grid_is_not_taken_to_jump():
    y, x = np.indices((200, 200))
    grid = ndimage.gaussian_filter(1.0 * (np.hypot(y % 20 - 10, x % 20 - 10) < 5), 1)
    shifts = np.outer(np.arange(8), [0.9, -1.6])
    movie = recorded([view(shift, scene=grid) for shift in shifts])
    assert errors(tv.stabilize(movie, model="drift"), shifts).max() < 0.1


@pytest.mark.parametrize("lazy", [False, True])
def test_channels_follow_and_positions_do_not(lazy):
    shifts = np.einsum("t,kp->tkp", np.arange(4), [[1, -2], [0.5, 3]])
    frames = recorded([[view(each) for each in own.T] for own in shifts])
    movie = np.stack([frames[:, :, ::-1], frames], -1).transpose(1, 4, 0, 2, 3)[:, :, :, None]
    options = {"model": "drift", "channel": 1, "axes": "PCTZYX"}
    result = tv.stabilize(da.from_array(movie, 100) if lazy else movie, **options)
    assert isinstance(result.image, da.Array) == isinstance(result.flow, da.Array) == lazy
    np.testing.assert_allclose(result.shifts, np.insert(shifts, 0, 0, axis=1), atol=0.1)
    flow = np.asarray(result.flow)
    np.testing.assert_allclose(flow[..., 0, 5, 5], result.shifts, atol=1e-5)
    moved = tv.warp(movie[1, 0, 3, 0], flow[3, 1:, 1, 0])
    np.testing.assert_allclose(np.asarray(result.image[1, 0, 3, 0]), moved, atol=1e-2)


def test_a_lazy_movie_is_never_held_whole():
    def frame(block_id=None):
        return np.roll(SCENE, block_id[0] // 4, 1)[None, :192, :192].astype(np.float32)

    movie = da.map_blocks(
        frame, chunks=((1,) * 200, (192,), (192,)), dtype=np.float32, meta=np.empty((0, 0, 0))
    )
    tv.stabilize(movie[:6], model="drift")
    tracemalloc.start()
    result = tv.stabilize(movie, model="drift")
    last, (_, peak) = result.image[-1].compute(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < movie.nbytes / 2
    np.testing.assert_allclose(last[:, :140], SCENE[:192, :140], atol=0.01)


@pytest.mark.parametrize("model", ["drift", "rigid"])
def test_lines_colours_and_any_scale(model):
    line = clouds((400,))
    shifts = tv.stabilize([line[20 - 3 * t : 320 - 3 * t] for t in range(3)], model=model).shifts
    np.testing.assert_allclose(shifts, [[0], [3], [6]], atol=0.05)
    colour = np.stack([view([0, 0]), view([2, -5])])[..., None] * [1, 0, 2]
    for movie in (1e-12 * colour, 1e12 * colour.astype(np.float32), 1e7 + colour):
        shifts = tv.stabilize(movie, model=model, axes="TYXS").shifts
        np.testing.assert_allclose(shifts[1], [2, -5], atol=0.05)


@pytest.mark.parametrize("t", [0, 2])
def test_missing_values_in_a_lazy_movie_are_refused(t):
    movie = np.array([view([0, k]) for k in range(3)])
    movie[t, 5, 5] = np.nan
    with pytest.raises(ValueError, match="1 NaN"):
        tv.stabilize(da.from_array(movie), model="drift")


def test_stopping_leaves_the_rest_as_it_was():
    def stop(done, gap):
        raise StopIteration

    movie = recorded([view([0, t]) for t in range(4)])
    result = tv.stabilize(movie, model="drift", progress=stop)
    assert not result.report.converged
    np.testing.assert_array_equal(result.image, movie)
