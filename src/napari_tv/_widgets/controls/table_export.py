"""The button that writes a result's table to a file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog

from ..._files.tables import write_table
from .fields import Message
from .result_actions import as_file_name


class TableExport(PushButton):
    """`table` gives a name and the columns, or None if there is no result that has any."""

    def __init__(
        self, table: Callable[[], tuple[str, dict[str, np.ndarray]] | None], status: Message
    ) -> None:
        super().__init__(text="Export the table…", tooltip="As CSV, for a spreadsheet.")
        self._table, self._status = table, status
        self.clicked.connect(self._ask)

    def refresh(self) -> None:
        self.visible = self._table() is not None

    def export(self, path: Path) -> None:
        """A name that lacks the ending gets it. The dialog has then not asked about replacing."""
        if (found := self._table()) is None:
            return
        named = path.suffix.lower() == ".csv"
        path = path if named else Path(f"{path}.csv")
        try:
            write_table(path, found[1], overwrite=named)
        except (OSError, ValueError) as error:
            self._status.say(f"Cannot export the table: {error}", alarm=True)
        else:
            self._status.say(f"Wrote the table of “{found[0]}” to {path}.")

    def _ask(self) -> None:
        if (found := self._table()) is not None:
            start = as_file_name(found[0]) + ".csv"
            if name := QFileDialog.getSaveFileName(self.native, "Export", start, "CSV (*.csv)")[0]:
                self.export(Path(name))
