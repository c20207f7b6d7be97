"""Controls that magicgui lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QLabel, QSizePolicy


class NumberField(LineEdit):
    """Numbers of any size as text. magicgui's spin box would round `1e-5` to zero."""

    def __init__(self, *, blank: str = "", **options: Any) -> None:
        """`blank` says what an empty field means. Without it, a number is required."""
        super().__init__(**options)
        self.native.setPlaceholderText(blank)
        self._exact: dict[str, float] = {}

    def show_number(self, number: float) -> None:
        """Show a few digits, but keep them all until the text is edited."""
        self._exact = {f"{number:.4g}": number}
        self.value = f"{number:.4g}"

    def number(self) -> float | tuple[float, ...] | None:
        """What was typed. Several numbers are separated by spaces or semicolons."""
        words = self.value.replace(";", " ").replace(", ", " ").split()
        if not words and self.native.placeholderText():
            return None
        try:
            first, *rest = (self._exact.get(word) or float(word) for word in words)
        except ValueError:
            raise ValueError(
                f"{self.label} must be a number such as 0.5 or 1e-3, not “{self.value}”"
            ) from None
        return (first, *rest) if rest else first


class Choice(ComboBox):
    """A list of `value: (text, tooltip)` that does not widen the panel."""

    def __init__(self, entries: dict[Any, tuple[str, str]], **options: Any) -> None:
        super().__init__(choices=[(text, key) for key, (text, _) in entries.items()], **options)
        for row, (_, tooltip) in enumerate(entries.values()):
            self.native.setItemData(row, tooltip, Qt.ItemDataRole.ToolTipRole)
        keep_narrow(self)


def keep_narrow(box: ComboBox) -> None:
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(7)


class Form(Container[Any]):
    """Controls in a column. Labels have one width, so that all of a panel's forms line up."""

    def __init__(self, widgets: Iterable[Widget] = ()) -> None:
        super().__init__()
        self.margins = (0, 0, 0, 0)
        self.fill(widgets)

    def fill(self, widgets: Iterable[Widget]) -> None:
        self.clear()
        self.extend(widgets)
        for row in self.native.children():
            for label in row.findChildren(
                QLabel, options=Qt.FindChildOption.FindDirectChildrenOnly
            ):
                label.setMinimumWidth(label.fontMetrics().horizontalAdvance("Axis 0 (2048) "))


class Row(Container[Any]):
    """Controls side by side."""

    def __init__(self, widgets: Sequence[Widget], **options: Any) -> None:
        super().__init__(widgets=widgets, layout="horizontal", labels=False, **options)
        self.margins = (0, 0, 0, 0)


class Message(Label):
    """Plain text that wraps and can be copied."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.native.setWordWrap(True)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self.native.setAlignment(Qt.AlignmentFlag.AlignTop)

    def say(self, text: str, *, alarm: bool = False) -> None:
        self.native.setStyleSheet("color: #e5534b;" if alarm else "")  # legible in both themes
        self.value = text
