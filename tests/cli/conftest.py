import pytest
from typer.testing import CliRunner

from napari_tv._cli.main import app


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in an empty folder, check its exit code, and return the lines it printed."""
    monkeypatch.chdir(tmp_path)

    def cli(*words, code=0):
        words = words[0].split() if len(words) == 1 else list(map(str, words))
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output.splitlines()

    return cli
