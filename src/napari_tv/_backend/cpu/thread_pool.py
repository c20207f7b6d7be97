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
from typing import Any, NamedTuple

import numpy as np

from .compiler import compile_task
from .emitter import Emitter, Word

_LINGER = 20_000  # times that an idle helper yields before it leaves


class _Board(NamedTuple):
    """The words that all threads share."""

    next_ticket: Any
    opened: Any
    """The tickets below this may be taken."""
    done: Any
    first_ticket: Any
    """That of the job's task 0."""
    task: Any
    job: Any
    busy: Any
    patience: Any
    left: Any
    """How many helpers have left."""
    yield_core: Any


_AT = _Board._make(range(len(_Board._fields)))


class ThreadPool:
    """Helper threads that spin while they wait. Only one thread, the leader, may use the pool."""

    def __init__(self) -> None:
        self._board, self._started = np.zeros(len(_AT), np.int64), 0
        self._board[_AT.patience], self._board[_AT.yield_core] = _LINGER, _yield_address()
        self._address = self._board.ctypes.data

    @property
    def helpers(self) -> int:
        return self._started - int(self._board[_AT.left])

    def grow_to(self, helpers: int) -> None:
        """Start threads until the pool has so many helpers."""
        for _ in range(helpers - self.helpers):
            try:
                threading.Thread(target=self._help, args=[_work()], name="napari-tv").start()
            except RuntimeError:  # no more are allowed, and the leader can do without
                return
            self._started += 1

    def run(self, task: int, job: np.ndarray, phases: list[int]) -> None:
        """Call the C function `task(job, k)` for `k` from 0. `phases` tells how many at a time."""
        self._board[_AT.task], self._board[_AT.job] = task, job.ctypes.data
        counts = (ctypes.c_int64 * (1 + len(phases)))(len(phases), *phases)
        _work()(self._address, ctypes.addressof(counts))

    def shut_down(self) -> None:
        self._board[_AT.patience] = 0

    def _help(self, work: Any) -> None:
        """A method, so that the board lives as long as its helpers."""
        work(self._address, 0)


@functools.cache
def _yield_address() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return int(ctypes.cast(function, ctypes.c_void_p).value or 0)


@functools.cache
def _work() -> Any:
    """`work(board, phases)`, during which other Python threads run."""
    return compile_task(_write_work).ctypes


def _write_work(code: Emitter, address: Word, phases: Word) -> None:
    """The leader brings the address of its phases, with their number first, and a helper 0."""
    board = _Board._make(address + 8 * place for place in _AT)
    with code.when(phases.exceeds(0)):
        _lead(code, board, phases)
    with code.when(phases.equals(0)):
        _help(code, board)


def _lead(code: Emitter, board: _Board, phases: Word) -> None:
    code.store_word(board.first_ticket, code.atomic_word(board.next_ticket))
    code.atomic_add(board.busy, 1)
    with code.count(1, code.word(phases) + 1) as phase:
        count = code.word(phases + phase * 8)
        own = code.atomic_add(
            board.next_ticket, 1
        )  # the first, whose rows are in this core's cache
        code.atomic_add(board.opened, count)
        _do(code, board, own)
        with code.as_long_as(lambda: (own + count).exceeds(code.atomic_word(board.done))):
            _do_one_or_yield(code, board)
    code.atomic_add(board.busy, -1)


def _help(code: Emitter, board: _Board) -> None:
    idle, seen = code.variable(0), code.variable(-1)
    with code.as_long_as(lambda: code.atomic_word(board.patience).exceeds(code.word(idle))):
        _do_one_or_yield(code, board)
        done, busy = code.atomic_word(board.done), code.atomic_word(board.busy)
        stirred = (done - code.word(seen) + busy).exceeds(0)
        code.store_word(idle, (code.word(idle) + 1).unless(stirred, 0))
        code.store_word(seen, done)
    code.atomic_add(board.left, 1)


def _do_one_or_yield(code: Emitter, board: _Board) -> None:
    ticket = code.atomic_word(board.next_ticket)
    with code.builder.if_else(code.atomic_word(board.opened).exceeds(ticket)) as (some, none):
        with some, code.when(code.claim(board.next_ticket, ticket)):
            _do(code, board, ticket)
        with none:
            code.call_at(code.word(board.yield_core))


def _do(code: Emitter, board: _Board, ticket: Word) -> None:
    number = ticket - code.word(board.first_ticket)
    code.call_at(code.word(board.task), code.word(board.job), number)
    code.atomic_add(board.done, 1)
