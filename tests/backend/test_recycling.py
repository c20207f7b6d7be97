import numpy as np
from support.images import noisy

import napari_tv as tv
from napari_tv._backend.recycling import recycling, take_bytes

SIZE = 5_000_000


def test_memory_is_handed_on_only_when_its_last_view_is_gone():
    with recycling():
        first = take_bytes(SIZE)
        first[:] = 7
        address, view = first.ctypes.data, np.ndarray(9, np.uint8, first.data, 3)[::2]
        del first
        other = take_bytes(SIZE, zeroed=True)
        assert view.tolist() == [7] * 5
        del view
        again = take_bytes(SIZE - 100, zeroed=True)
        assert other.ctypes.data != address == again.ctypes.data
        assert (len(again), again.any()) == (SIZE - 100, False)


def test_frames_in_recycled_memory_come_out_as_they_do_alone(monkeypatch):
    monkeypatch.setattr("napari_tv._backend.recycling._LEAST_BYTES", 0)
    movie = noisy((3, 30, 40))
    for model in ("tv", "tgv", "haar"):
        alone = [tv.denoise(frame, 1, model=model).image for frame in movie]
        np.testing.assert_array_equal(tv.denoise(movie, 1, model=model, axes="TYX").image, alone)
