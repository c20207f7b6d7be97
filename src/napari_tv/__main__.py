"""`python -m napari_tv` is the `napari-tv` command."""

from ._cli.main import app

if __name__ == "__main__":
    app(prog_name="napari-tv")
