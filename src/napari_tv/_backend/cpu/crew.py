"""Threads that hand work to each other within a microsecond.

Waking a thread that sleeps takes as long as a run on a small image. So between runs, helpers stay
awake in machine code for a few milliseconds, and offer their core to any other thread meanwhile.
Numba's own pool is avoided: napari uses it on the GUI thread, and its `workqueue` layer aborts the
process when entered twice.

Tasks are tickets, whose numbers only ever grow. A helper looks at a job only while it holds one of
its tickets, and the leader returns only when all are done, so no job is read after it was freed.
"""

from __future__ import annotations

import ctypes
import functools
import sys
import threading
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from .compiler import cached
from .machine import add, call, claim, read

_NEXT, _OPEN, _DONE, _FIRST, _TASK, _JOB, _BUSY, _PATIENCE, _LEFT, _YIELD = _WORDS = range(10)
"""The words of the board that all threads share."""

_LINGER = 20_000  # times that an idle helper yields before it leaves
_NO_PHASES = np.empty(0, np.int64)


class Crew:
    """For the use of one thread, the leader."""

    def __init__(self) -> None:
        self._board, self._hired = np.zeros(len(_WORDS), np.int64), 0
        self._board[_PATIENCE], self._board[_YIELD] = _LINGER, _yield_address()

    @property
    def helpers(self) -> int:
        return self._hired - int(self._board[_LEFT])

    def hire(self, helpers: int) -> None:
        """So many in all."""
        for _ in range(helpers - self.helpers):
            arguments = self._board, 0, 0, _NO_PHASES
            try:
                threading.Thread(target=compiled_work(), args=arguments, name="napari-tv").start()
            except RuntimeError:  # no more are allowed, and the leader can do without
                return
            self._hired += 1

    def run(self, task: int, job: np.ndarray, phases: list[int]) -> None:
        """Call the C function `task(job, k)` for `k` from 0. `phases` tells how many at a time."""
        compiled_work()(self._board, task, job.ctypes.data, np.array(phases, np.int64))

    def dismiss(self) -> None:
        self._board[_PATIENCE] = 0


@functools.cache
def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


@register_jitable  # type: ignore[untyped-decorator]
def _do(board: np.ndarray, ticket: int) -> None:
    call(board[_TASK], (board[_JOB], ticket - board[_FIRST]))
    add(board, _DONE, 1)


@register_jitable  # type: ignore[untyped-decorator]
def _do_one_or_yield(board: np.ndarray) -> None:
    ticket = read(board, _NEXT)
    if ticket >= read(board, _OPEN):
        call(board[_YIELD], ())
    elif claim(board, _NEXT, ticket):
        _do(board, ticket)


@register_jitable  # type: ignore[untyped-decorator]
def _lead(board: np.ndarray, task: int, job: int, phases: np.ndarray) -> None:
    board[_TASK], board[_JOB], board[_FIRST] = task, job, board[_NEXT]
    add(board, _BUSY, 1)
    for count in phases:
        own = add(board, _NEXT, 1)  # always the first, whose rows are in this core's cache
        add(board, _OPEN, count)
        _do(board, own)
        while read(board, _DONE) < own + count:
            _do_one_or_yield(board)
    add(board, _BUSY, -1)


@register_jitable  # type: ignore[untyped-decorator]
def _help(board: np.ndarray) -> None:
    idle, seen = 0, -1
    while idle < read(board, _PATIENCE):
        _do_one_or_yield(board)
        done = read(board, _DONE)
        idle, seen = idle + 1 if done == seen and not read(board, _BUSY) else 0, done
    add(board, _LEFT, 1)


def _work(board: np.ndarray, task: int, job: int, phases: np.ndarray) -> None:
    if task:
        _lead(board, task, job, phases)
    else:
        _help(board)


@functools.cache
def compiled_work() -> Any:
    signature = "void(int64[::1], int64, int64, int64[::1])"
    return cached(functools.partial(numba.njit, signature, nogil=True), _work)
