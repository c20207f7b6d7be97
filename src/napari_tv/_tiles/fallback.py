"""Going on with the CPU when a solve that cannot be cut any further has filled the GPU."""

from __future__ import annotations

from typing import Any

from .. import _checks
from .._backend.selection import ran_out_on_gpu
from .._task_record import Arguments, Stages, Task


def falling_back(task: Task, arguments: Arguments) -> Stages[Any]:
    """The stages of a call. If it left the backend open, they may be made again on the CPU."""
    try:
        return (yield from task.stages(**arguments))
    except MemoryError as error:  # leaving the handler frees what the solve held
        if arguments.get("backend") != "auto" or not ran_out_on_gpu(error):
            raise
    _checks.warn("The GPU ran out of memory, so the CPU is used")
    return (yield from task.stages(**arguments | {"backend": "cpu"}))
