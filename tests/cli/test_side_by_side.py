"""A folder's small images are solved side by side, which changes nothing but the time."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_tv as tv
from napari_tv import _phantoms
from napari_tv._batch import side_by_side
from napari_tv._recipes.chain_run import ChainRun

NAMES = "abcdefg"


@pytest.fixture
def threads(cli, monkeypatch):
    """Fill a folder, and list the thread on which each chain runs."""
    Path("in").mkdir()
    for k, name in enumerate(NAMES):
        image = _phantoms.photograph(_phantoms.nuclei((9, 64 + k, 80)).max(axis=0))
        tifffile.imwrite(f"in/{name}.tif", image)
    found, run = [], ChainRun.run

    def noting(*arguments, **options):
        found.append(threading.current_thread())
        return run(*arguments, **options)

    monkeypatch.setattr(ChainRun, "run", noting)
    monkeypatch.setattr(side_by_side, "usable_cores", lambda: 2)
    return found


def entries(report):
    return json.loads(Path(report).read_text())["files"]


def test_results_warnings_and_errors_are_those_of_one_file_after_the_other(cli, threads):
    tifffile.imwrite("in/b.tif", np.kron(np.eye(4, dtype="u1") * 9, np.ones((16, 16), "u1")))
    tifffile.imwrite("in/d.tif", np.zeros((9, 9), np.complex64))
    Path("in/f.tif").write_text("no image")
    cli("denoise in -o alone --workers 1 --report alone.json", code=1)
    assert set(threads) == {threading.main_thread()}
    cli("denoise in -o beside --report beside.json", code=1)
    assert len(set(threads)) > 1
    for one, other in zip(entries("alone.json"), entries("beside.json"), strict=True):
        for key in ("input", "status", "warnings", "error", "parameters"):
            assert one.get(key) == other.get(key)
        if one["status"] == "done":
            np.testing.assert_array_equal(*(tv.io.read(e["output"]).data for e in (one, other)))
    assert [bool(each["warnings"]) for each in entries("beside.json")[:3]] == [False, True, False]
    assert not any(each.is_alive() for each in set(threads) - {threading.main_thread()})


def test_a_file_that_changes_before_its_turn_is_solved_again(cli, threads, monkeypatch):
    turn_to, new = side_by_side.SideBySide.turn_to, np.full((30, 30), 7, np.uint16)

    def changing(self, place):
        turn_to(self, place)
        if place == 0:
            tifffile.imwrite("in/b.tif", new)

    monkeypatch.setattr(side_by_side.SideBySide, "turn_to", changing)
    cli("denoise in -o out")
    np.testing.assert_array_equal(tv.io.read("out/b.tif").data, new)


def test_finished_files_are_not_solved_again(cli, threads):
    cli("denoise in -o out")
    Path("out/c.tif").unlink()
    cli("denoise in -o out")
    assert len(threads) == len(NAMES) + 1
