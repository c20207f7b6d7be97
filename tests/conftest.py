import os
import sys

import pytest
from hypothesis import settings
from support import cupy_stand_in
from support.released import RELEASES

from napari_tv._backend.cpu.cpu_backend import CpuBackend
from napari_tv._backend.gpu.probe import why_unusable

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# napari keeps its settings in memory, so that tests share no file with each other or with a user.
os.environ["NAPARI_CONFIG"] = ""
if sys.platform == "linux":
    os.environ["QT_QPA_PLATFORM"] = "xcb"  # offscreen Qt cannot draw an image


@pytest.fixture
def install_cupy(monkeypatch):
    """Put a module in CuPy's place. None makes it absent."""

    def install(module):
        monkeypatch.setitem(sys.modules, "cupy", module)
        why_unusable.cache_clear()
        return module

    yield install
    why_unusable.cache_clear()


@pytest.fixture
def cupy(install_cupy, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("the stand-in for CuPy builds its kernels as libraries for Linux and macOS")
    monkeypatch.setitem(sys.modules, "cupyx.scipy", cupy_stand_in.scipy_part)
    monkeypatch.setitem(sys.modules, "cupyx.scipy.ndimage", cupy_stand_in.scipy_part.ndimage)
    return install_cupy(cupy_stand_in)


@pytest.fixture(scope="session")
def cpu():
    backend = CpuBackend(workers=2)
    yield backend
    backend.close()


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder that records what one release did."""
    return request.param


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder, check its exit code, and return the lines it printed."""
    from typer.testing import CliRunner

    from napari_tv._cli.main import app

    monkeypatch.chdir(tmp_path)

    def cli(*words, code=0):
        words = words[0].split() if len(words) == 1 else list(map(str, words))
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output.splitlines()

    return cli
