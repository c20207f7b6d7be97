"""The part of CuPy that the package uses, with kernels built by g++ and run on the CPU.

It is as strict as the real thing about launches and about mixing host and device arrays. It
also checks every array access, and runs each launch a second time with its threads in reverse,
so that a race shows as a difference.
"""

import ctypes
import functools
import math
import re
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.fft

HARNESS = Path(__file__).with_name("cuda_harness.hpp").read_text()

launched = {}
"""The text and options of every kernel that has run since this was last cleared."""


class ndarray:
    def __init__(self, host):
        self._host, self.shape, self.dtype = host, host.shape, host.dtype

    def __array__(self, *args, **kwargs):
        raise TypeError("a device array does not turn into a NumPy array by itself")

    def __getitem__(self, index):
        return ndarray(self._host[index])

    def get(self):
        return self._host.copy()

    def copy(self):
        return ndarray(self.get())

    def __setitem__(self, index, other):
        self._host[index] = other._host

    def __mul__(self, other):
        return ndarray(self._host * other._host)

    def __matmul__(self, other):
        return ndarray(self._host @ other._host)

    @property
    def T(self):
        return ndarray(self._host.T)

    def __iadd__(self, other):
        self._host += other._host
        return self

    def __isub__(self, other):
        self._host -= other._host
        return self

    def __imul__(self, other):
        self._host *= other._host
        return self

    def sum(self, axis=None):
        return ndarray(self._host.sum(axis))


def asarray(host):
    return ndarray(np.array(host, order="K"))


def ascontiguousarray(array, dtype):
    return ndarray(np.ascontiguousarray(array._host, dtype))


def _transform(function):
    """Like CuPy's, its result need not be in C order."""
    return lambda array, **how: ndarray(np.asfortranarray(function(array._host, **how)))


fft = SimpleNamespace(
    **{name: _transform(getattr(scipy.fft, name)) for name in ("dctn", "idctn", "rfftn", "irfftn")}
)
"""`cupyx.scipy.fft`."""


def zeros(shape, dtype):
    return ndarray(np.zeros(shape, dtype))


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


cuda = SimpleNamespace(runtime=SimpleNamespace(memGetInfo=lambda: (2**30, 2**31)))


class RawModule:
    def __init__(self, *, code, options=()):
        self.code, self.options = code, options

    def get_function(self, name):
        assert re.search(rf'extern "C" __global__ void {name}\(', self.code)
        return functools.partial(self._launch, _build(self.code, name))

    def _launch(self, function, grid, block, arguments):
        launched[self.code] = self.options
        grid, block = (*grid, 1, 1)[:3], (*block, 1, 1)[:3]
        assert min(grid + block) > 0
        assert max(grid[1:]) <= 65535
        assert math.prod(block) <= 1024
        twins = [a.copy() if isinstance(a, ndarray) else a for a in arguments]
        _run(function, grid + block, arguments, reverse=False)
        _run(function, grid + block, twins, reverse=True)
        for one, other in zip(arguments, twins, strict=True):
            if isinstance(one, ndarray) and one._host.tobytes() != other._host.tobytes():
                raise RuntimeError("the result depends on the order of threads")


def _run(function, size, arguments, reverse):
    words = []  # for each argument: its bytes, how many they are, and an array's length
    for argument in arguments:
        if isinstance(argument, ndarray):
            assert argument._host.flags.c_contiguous
            words += [argument._host.ctypes.data, 8, argument._host.nbytes]
        elif isinstance(argument, np.generic):
            words += [int.from_bytes(argument.tobytes(), "little"), argument.nbytes, 0]
        else:
            raise TypeError(f"a kernel takes device arrays and typed scalars: {type(argument)}")
    table = (ctypes.c_uint64 * len(words))(*words)
    failure = function((ctypes.c_uint * 6)(*size), table, len(arguments), reverse)
    if failure:
        raise RuntimeError(["arguments do not match", "access out of bounds"][failure - 1])


_COMPILER = ["g++", "-std=c++17", "-O0", "-fPIC", "-pipe"]


@functools.cache
def _harness():
    """A folder with the header precompiled, as reading it is most of a kernel's build."""
    folder = tempfile.TemporaryDirectory()
    header = Path(folder.name, "harness.hpp")
    header.write_text(HARNESS)
    subprocess.run([*_COMPILER, str(header)], check=True)
    return folder, str(header)


@functools.cache
def _build(code, name):
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "kernel.so"))
        command = [*_COMPILER, "-include", _harness()[1], "-shared", "-xc++", "-", "-o", library]
        subprocess.run(command, input=f"{code}LAUNCHER({name})".encode(), check=True)
        return ctypes.CDLL(library).launch
