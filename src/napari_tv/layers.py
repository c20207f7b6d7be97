"""For scripts that drive a napari viewer. Importing this module imports napari."""

from ._widgets.scripting import add_result

__all__ = ["add_result"]
