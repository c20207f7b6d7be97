import inspect
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support.images import noisy, texture

import napari_tv as tv
from napari_tv._files import formats
from napari_tv._phantoms import disturb
from napari_tv._tasks.registry import all_tasks

F = noisy((20, 24), "poisson")
MOVIE = np.array([np.roll(texture((20, 24)), t, 1) for t in range(3)], np.float32)
FIELD = disturb(np.ones((5, 6, 2, 2)), 0.5)
PSF = tv.psf.widefield(na=1, wavelength=0.5, spacing=(0.1, 0.1))
CASES = {
    "denoise f.tif --model huber --max_iter 99": lambda: tv.denoise(F, model="huber").image,
    "denoise --temporal movie.tif --axes TYX": lambda: tv.denoise(MOVIE, temporal=True).image,
    "denoise movie.tif --axes TYX --temporal 1": lambda: tv.denoise(MOVIE, temporal=1).image,
    "deconvolve f.tif --psf widefield --na 1 --wavelength 0.5 --spacing 0.1,0.1 --no-nonnegative": (
        lambda: tv.deconvolve(F, PSF, nonnegative=False).image
    ),
    "inpaint f.tif --mask mask.tif --weight auto": lambda: tv.inpaint(F, F == 4, None).image,
    "destripe f.tif --weight 2 --angle -30": lambda: tv.destripe(F, 2, angle=-30).image,
    "zoom f.tif --factor 2,3": lambda: tv.zoom(F, (2, 3)).image,
    "segment f.tif --dark --means 3,9": lambda: tv.segment(
        F, dark=True, means=(3, 9)
    ).labels.astype(np.uint16),
    "mumford_shah f.tif --result edges --smoothness inf": lambda: tv.mumford_shah(F).edges,
    "lift f.tif --levels 4 --result volume": lambda: tv.lift(F, levels=4).volume,
    "optical-flow f.tif --moving mask.tif": lambda: tv.optical_flow(F, F == 4).flow,
    "motion movie.tif": lambda: tv.motion(MOVIE).flow,
    "warp f.tif --flow flow.npy": lambda: tv.warp(F, MOVIE[:2] / 99),
    "stabilize movie.tif --reference 1": lambda: tv.stabilize(MOVIE, reference=1).image,
    "split-background movie.tif": lambda: tv.split_background(MOVIE).foreground,
    "denoise-tensors field.npy --weight 0.3": lambda: tv.denoise_tensors(FIELD, 0.3).image,
}


@pytest.fixture
def files(cli):
    tifffile.imwrite("f.tif", F)
    tifffile.imwrite("mask.tif", F == 4)
    tifffile.imwrite("movie.tif", MOVIE, imagej=True, metadata={"axes": "ZYX"})
    np.save("flow.npy", MOVIE[:2] / 99)
    np.save("field.npy", FIELD)


def test_every_public_function_is_a_command_with_an_example(cli):
    assert set(all_tasks()) == {
        name for name in tv.__all__ if inspect.isfunction(getattr(tv, name))
    }
    for task in all_tasks():
        assert "Example: napari-tv" in "".join(cli(task, "--help"))


@pytest.mark.parametrize("command", CASES)
def test_a_command_gives_what_its_function_gives(cli, files, command):
    cli(f"{command} -o out.tif --report r.json")
    assert json.loads(Path("r.json").read_text())["files"][0]["status"] == "done"
    np.testing.assert_array_equal(tifffile.imread("out.tif"), CASES[command](), strict=True)


def test_several_results_a_table_and_a_report(cli, files):
    cli("segment f.tif -o out --objects --result labels,membership --report r.json")
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "f.tif",
        "f_membership.tif",
        "f_objects.csv",
    ]
    (entry,) = json.loads(Path("r.json").read_text())["files"]
    again = tv.segment(F, **entry["parameters"])
    np.testing.assert_array_equal(tifffile.imread(entry["output"]), again.labels)
    assert entry["report"]["gap"] == again.report.gap
    assert len(Path("out/f_objects.csv").read_text().splitlines()) == 1 + again.labels.max()


def test_noise_is_printed(cli, files):
    assert f"sigma {round(tv.estimate_noise(F).sigma, 4)}" in cli("estimate-noise f.tif")[0]
    cli("estimate-noise f.tif -o n.json")
    (entry,) = json.loads(Path("n.json").read_text())["files"]
    assert entry["noise"]["sigma"] == tv.estimate_noise(F).sigma


def test_a_batch_goes_on_past_a_bad_file_and_keeps_subfolders_apart(cli):
    for folder in ("in/a", "in/b"):
        Path(folder).mkdir(parents=True)
        tifffile.imwrite(f"{folder}/x.tif", F)
    Path("in/a/bad.tif").write_text("no image")
    np.save("in/b/x.npy", F)
    lines = cli("denoise in/**/* -o in/out --format tif", code=1)
    assert [Path(line.split(":")[0]).as_posix() for line in lines if ": failed" in line] == [
        "in/a/bad.tif",
        "in/b/x.tif",
    ]
    assert sorted(map(Path.as_posix, Path("in/out").rglob("*.tif"))) == [
        "in/out/a/x.tif",
        "in/out/b/x.tif",
    ]
    assert len(cli("denoise in/**/* -o in/out --format tif", code=1)) == len(lines)


def test_nothing_is_overwritten_unless_asked(cli, files):
    before = Path("f.tif").read_bytes()
    assert "would replace it" in cli("denoise f.tif -o .", code=1)[0]
    assert "add --overwrite" in cli("denoise mask.tif -o f.tif", code=1)[0]
    assert "exists already" in cli("denoise mask.tif -o g.tif --report f.tif", code=2)[0]
    cli("denoise f.tif -o g.tif --weight 1")
    assert "skipped" in cli("denoise f.tif -o g.tif --weight 1 --workers 1")[0]
    assert "add --overwrite" in cli("denoise f.tif -o g.tif --weight 2", code=1)[0]
    cli("denoise f.tif -o g.tif --weight 2 --overwrite")
    np.testing.assert_array_equal(tifffile.imread("g.tif"), tv.denoise(F, 2).image)
    assert Path("f.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("denoise f.tif mask.tif -o g.tif", 2, "must name a folder"),
        ("denoise f.tif -o g.bmp", 2, "cannot write .bmp"),
        ("denoise *.png -o out", 2, "holds no image"),
        ("denoise g.tif -o out", 1, "no such file"),
        ("denoise f.tif -o g.png", 1, "PNG cannot hold float32"),
        ("denoise f.tif -o out --weight heavy", 1, "weight must be a number"),
        ("denoise field.npy -o out", 1, "give --axes"),
        ("deconvolve f.tif -o out --psf confocal --na 1 --wavelength 1", 1, "give --spacing"),
    ],
)
def test_a_mistake_gets_one_line(cli, files, command, code, words):
    (line,) = cli(command, code=code)
    assert words in line


def test_a_rerun_after_a_kill_skips_what_is_finished(cli):
    for k in range(30):
        tifffile.imwrite(f"{k:02}.tif", noisy((200, 200), seed=k))
    command = "denoise . -o out --weight 2 --tol 1e-4"
    with subprocess.Popen([sys.executable, "-m", "napari_tv", *command.split(), "-q"]) as process:
        while not Path("out/02.tif").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    finished = len(list(Path("out").glob("*.tif")))
    assert 3 <= finished < 30
    assert sum("skipped" in line for line in cli(command)) == finished
    assert [formats.read(path).data.shape for path in Path("out").iterdir()] == [(200, 200)] * 30


def test_a_scheduler_does_the_work(cli, files):
    from distributed import Client, get_task_stream

    with Client(
        host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp"
    ) as client:
        with get_task_stream(client) as stream:
            address = client.scheduler.address
            cli(f"denoise movie.tif -o g.tif --axes TYX --weight 9 --scheduler {address}")
        assert any("denoise" in str(task["key"]) for task in stream.data)
    np.testing.assert_array_equal(tifffile.imread("g.tif"), tv.denoise(MOVIE, 9, axes="TYX").image)
