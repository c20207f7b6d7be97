"""magicgui panels: layers in, layers out. Only this package imports napari or Qt."""
