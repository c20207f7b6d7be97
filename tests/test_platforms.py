"""What Windows and containers need, shown on any system."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_tv as tv
from napari_tv._backend import cores
from napari_tv._widgets.quoting import quoted_for_windows


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_containers_quota_limits_the_threads(tmp_path, monkeypatch, membership, files, expected):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUP", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert cores.usable_cores() == expected


@pytest.mark.parametrize("word", ["C:\\my data\\a.tif", "C:\\my data\\", 'a "b" c', ""])
def test_words_are_quoted_as_pythons_own_rule_for_windows_has_it(word):
    assert quoted_for_windows(word) == subprocess.list2cmdline([word])


def test_what_a_windows_shell_would_split_is_quoted_too():
    words = ["0.3,0.1", "R&D.tif", "C:\\a.tif", "--weight"]
    assert list(map(quoted_for_windows, words)) == ['"0.3,0.1"', '"R&D.tif"', *words[2:]]


def test_a_result_is_kept_if_the_file_to_replace_is_open(tmp_path, monkeypatch):
    path, picture = tmp_path / "a.ome.tif", tv.io.Picture(np.ones((4, 5), np.uint8), "YX")
    path.write_bytes(b"old")

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    if os.name != "nt":
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open("rb"), pytest.raises(ValueError, match=r"has it open.*a_new\.ome\.tif"):
        tv.io.write(path, picture, overwrite=True)
    assert path.read_bytes() == b"old"
    np.testing.assert_array_equal(tv.io.read(tmp_path / "a_new.ome.tif").data, picture.data)


def test_a_pattern_does_not_take_its_own_results_on_a_second_run(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(8))
    words = [sys.executable, "-m", "napari_tv", "denoise", "**/*.*", "-o", "out/", "--weight", "1"]
    for _ in range(2):
        subprocess.run(words, cwd=tmp_path, check=True, capture_output=True)
    assert len([each for each in (tmp_path / "out").rglob("*") if each.is_file()]) == 1
