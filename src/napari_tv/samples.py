"""Synthetic scenes whose truth is known, and a camera to record them with."""

from ._phantoms import photograph, scene

__all__ = ["photograph", "scene"]
