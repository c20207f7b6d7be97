"""A movie's shifts against time, as a plot or a table."""

from __future__ import annotations

from typing import Any

import numpy as np
from magicgui.widgets import Container
from napari.utils.theme import get_theme
from qtpy.QtCore import QAbstractTableModel, Qt
from qtpy.QtWidgets import QHeaderView, QTableView, QTabWidget

from .gap_plot import colour


class _Rows(QAbstractTableModel):  # type: ignore[misc]
    """Cells are made only as they are seen, as a movie may have any length."""

    def __init__(self, table: dict[str, np.ndarray], parent: Any) -> None:
        super().__init__(parent)
        self._names, self._columns = list(table), list(table.values())

    def rowCount(self, _: Any = None) -> int:
        return len(self._columns[0])

    def columnCount(self, _: Any = None) -> int:
        return len(self._columns)

    def headerData(self, section: int, orientation: Any, role: Any = None) -> str | None:
        across = orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole
        return self._names[section].removeprefix("shift_") if across else None

    def data(self, index: Any, role: Any = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._columns[index.column()][index.row()].item()
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.2f}" if isinstance(value, float) else str(value)


class ShiftView(Container[Any]):
    """The plot has gaps at frames that matched nothing."""

    def __init__(self) -> None:
        import pyqtgraph  # it takes the Qt binding that is already loaded

        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.plot, self.table = (
            pyqtgraph.PlotWidget(background=None, enableMenu=False),
            QTableView(),
        )
        self.plot.setLabel("bottom", "frame")
        self.plot.getAxis("left").enableAutoSIPrefix(False)
        self.plot.showGrid(y=True, alpha=0.2)
        self._legend = self.plot.addLegend(offset=(4, 1), colCount=3)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.plot, "Plot")
        self.tabs.addTab(self.table, "Table")
        self.tabs.setFixedHeight(13 * self.native.fontMetrics().height())
        self.native.layout().addWidget(self.tabs)
        self.max_height = self.tabs.height()

    def show_table(self, table: dict[str, np.ndarray], theme: str) -> None:
        self.table.setModel(_Rows(table, self.table))
        text = get_theme(theme).text.as_hex("long")
        self.plot.clear()
        self._legend.setLabelTextColor(text)
        turns = any(name.startswith("angle") for name in table)
        self.plot.setLabel("left", "pixels, degrees" if turns else "pixels")
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setTextPen(text)
        frames = int(table["frame"].max()) + 1
        drawn = [name for name in table if name.startswith(("shift", "angle"))]
        for number, name in enumerate(drawn):
            courses = np.where(table["matched"], table[name], np.nan).reshape(frames, -1).T
            for k, course in enumerate(courses):
                label = None if k else name.removeprefix("shift_")
                self.plot.plot(
                    course, pen={"color": colour(number), "width": 2}, name=label, connect="finite"
                )
        self.plot.enableAutoRange()
