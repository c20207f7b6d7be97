"""All that can be shown of the GPU backend without a GPU.

The cases come from the package's own tables and the kernels from its modules, so a new model
is covered at once, and a kernel that no case reaches fails `test_every_kernel_is_reached`.
"""

import functools
import importlib
import itertools
import logging
import pkgutil
import re
import sys
import warnings
from types import ModuleType

import numpy as np
import pytest
from support import cupy_stand_in
from support.images import noisy, texture

import napari_tv as tv
from napari_tv._backend.gpu.gpu_backend import GpuBackend
from napari_tv._backend.tracing import Kernel
from napari_tv._methods.flow.flow_models import FLOW_MODELS
from napari_tv._methods.models import MODELS, inverse_models
from napari_tv._methods.restoring.denoising_solvers import SOLVERS
from napari_tv._phantoms import disturb
from napari_tv._stacks.arrays import to_numpy
from napari_tv._tasks.deconvolve.minimisers import DECONVOLVERS
from napari_tv._tasks.denoise_tensors.request import TENSOR_MODELS
from napari_tv._tasks.inpaint.frame_models import TIGHT_FRAME_MODELS
from napari_tv._tasks.lift.solve import LIFT_SOLVERS

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
LAYOUTS = {
    "1-D": ((300,), np.float32, {}),
    "2-D": ((11, 37), np.float32, {}),
    "3-D": ((4, 9, 7), np.float32, {"spacing": (3, 1, 1)}),
    "colour": ((9, 10, 3), np.float64, {}),
    "missing": ((11, 37), np.float32, {}),
}


def denoising(layout, **options):
    shape, dtype, geometry = LAYOUTS[layout]
    f = noisy(shape, options.get("noise")).astype(dtype)
    if layout == "missing":
        f[3:5, 5:9] = np.nan
    return functools.partial(tv.denoise, f, 0.7, tol=0, max_iter=20, **geometry, **options)


def tensors(model, shape):
    field = disturb(np.ones(shape), 0.5).astype(np.float32)
    return functools.partial(tv.denoise_tensors, field, 0.3, model=model, tol=0, max_iter=20)


def denoising_cases():
    """Every model on every layout and with every noise, and `tv` with every pair of the two."""
    for model, spec in MODELS.items():
        for noise, layout in itertools.product(spec.noises, LAYOUTS):
            if model == "tv" or noise == "gaussian" or layout == "2-D":
                yield f"{model}-{noise}-{layout}", denoising(layout, model=model, noise=noise)
    for solver, method in SOLVERS.items():  # Newton's family is compared once it has converged
        small = functools.partial(tv.denoise, noisy((4, 5)), 0.7, solver=solver, tol=1e-9)
        yield solver, small if method.newton else denoising("2-D", solver=solver)
    yield (
        "split-infconv",
        denoising("2-D", solver="split-bregman", model="infconv", noise="poisson"),
    )
    struck = noisy((11, 37)).astype(np.float32)
    struck[5, 7] = 90
    yield "outliers", functools.partial(tv.denoise, struck, 0.7, outliers=9, tol=0, max_iter=20)
    movie = np.array([np.roll(noisy((18, 21), seed=t), t, 1) for t in range(3)])
    yield (
        "temporal",
        functools.partial(tv.denoise, movie, 0.7, temporal=1, temporal_slack=2, tol=0, max_iter=20),
    )
    yield "preconditioned", functools.partial(tv.denoise, noisy((4, 9, 8)), 9, model="hessian")
    camera = {"noise": "mixed", "gain": 2, "offset": -9, "tol": 0, "max_iter": 5}
    yield "temporal-mixed", functools.partial(tv.denoise, movie, 0.7, temporal=1, **camera)
    for solver in ("chambolle", "gradient-descent"):
        yield f"stokes-{solver}", denoising("2-D", model="tv-stokes", solver=solver)
    yield "refine", denoising("2-D", refine=1)
    for model, shape in itertools.product(TENSOR_MODELS, [(5, 6, 2, 2), (3, 4, 5, 3, 3)]):
        yield f"tensors-{model}-{shape[-1]}", tensors(model, shape)


def segmenting_cases():
    briefly = {"tol": 0, "max_iter": 12}
    for layout, (_, _, geometry) in LAYOUTS.items():
        f = denoising(layout).args[0]
        for options in ({"means": [4, 9]}, {"means": [3, 6, 9], "phases": 3}):
            case = functools.partial(tv.segment, f, 3, **briefly, **geometry, **options)
            yield f"segment-{len(options['means'])}-{layout}", case
        case = functools.partial(tv.mumford_shah, f, 9, smoothness=4, **briefly, **geometry)
        yield f"mumford-shah-{layout}", case
    f = noisy((6, 9))
    pins = np.zeros(f.shape, int)
    pins[1, 2], pins[4, 7] = 1, 2
    yield "segment-scribbles", functools.partial(tv.segment, f, 3, scribbles=pins, **briefly)
    yield "potts", functools.partial(tv.mumford_shah, f, 9, **briefly)
    yield "segment-rof", functools.partial(tv.segment, f, 3, method="rof", **briefly)
    y, x = np.mgrid[:20, :30]
    pair = 2 + x / 9 + 6 * (np.minimum(np.hypot(y - 9, x - 9), np.hypot(y - 10, x - 19.3)) < 6)
    case = functools.partial(tv.segment, pair + noisy(pair.shape) / 50, 3, means=[3, 9], **briefly)
    yield "segment-objects", functools.partial(case, objects=True, flatten=9, diameter=12)
    local = {"objects": True, "contrast": 1, "diameter": 12}
    yield "count", functools.partial(case, **local)
    seeds = (np.hypot(y - 9, x - 9) < 2) + 2 * (np.hypot(y - 10, x - 19) < 2)
    single = case.args[0].astype(np.float32)  # outlines are settled in float32
    grown = functools.partial(tv.segment, single, 3, **case.keywords, **local, seeds=seeds)
    yield "count-seeds", grown
    rooms = 3 + 6.0 * ((abs(x - 14 - y / 5) < 1.2) | (y == 9)) + noisy(pair.shape) / 50
    rooms = rooms.astype(np.float32)
    walled = functools.partial(tv.segment, rooms, 3, means=[3, 9], **local, walls=True, **briefly)
    yield "count-walls", walled
    spot = 40 + noisy(pair.shape) / 9 + 300 * np.exp(-(np.square(y - 9.3) + np.square(x - 12)) / 4)
    camera = {"threshold": 5, "gain": 1, "offset": 0}
    yield "spots", functools.partial(tv.find_spots, spot, 1.4, **camera, **briefly)
    for solver in LIFT_SOLVERS:
        yield solver, functools.partial(tv.lift, f, 6, levels=4, solver=solver, **briefly)


def inverse_cases():
    briefly = {"tol": 0, "max_iter": 12}
    flat, deep = noisy((9, 11), "poisson"), noisy((3, 5, 6), "poisson")
    for f in (flat, deep):
        solve = functools.partial(tv.deconvolve, f, 1 + noisy([3] * f.ndim), 0.1, **briefly)
        for solver, boundary in itertools.product(DECONVOLVERS, ("open", "reflect")):
            yield (
                f"{solver}-{boundary}-{f.ndim}",
                functools.partial(solve, solver=solver, boundary=boundary),
            )
        for noise in ("poisson", "gaussian"):
            case = functools.partial(solve, model="roughness", noise=noise, max_iter=6)
            yield f"roughness-{noise}-{f.ndim}", case
        yield f"zoom-{f.ndim}", functools.partial(tv.zoom, f, 2, 0.1, **briefly)
    varying = tv.psf.Varying([1 + noisy([3] * 3, seed=k) for k in (1, 2)], [0, 2])
    for model in ("tv", "roughness"):
        faults = {"floor": 1, "saturation": np.sort(deep, None)[-5], "max_iter": 6, "tol": 0}
        case = functools.partial(tv.deconvolve, deep, varying, 0.1, model=model, **faults)
        yield f"varying-saturated-{model}", case
    striped = noisy((21, 30)) + noisy((21, 1), seed=1)
    for name, own in {"rows": {"angle": 0}, "shadows": {"angle": 110, "offset": -9}}.items():
        case = functools.partial(tv.destripe, striped, 0.2, length=30, width=0.5, **briefly)
        yield f"destripe-{name}", functools.partial(case, **own)
    for model in inverse_models():
        case = functools.partial(tv.deconvolve, flat, np.ones((2, 3)), 1, noise="gaussian")
        yield f"deconvolve-{model}", functools.partial(case, model=model, **briefly)
    for model in ("tv", *TIGHT_FRAME_MODELS):
        case = functools.partial(tv.inpaint, flat.astype(float), flat == 4, model=model)
        yield f"inpaint-{model}", functools.partial(case, weight=0.1 * (model == "haar"), **briefly)
    case = functools.partial(tv.inpaint, flat.astype(float), flat == 4, **briefly)
    yield "inpaint-blend", functools.partial(case, biharmonic=0.5, levels=3)


def motion_cases():
    briefly = {"tol": 0, "max_iter": 3}
    flat, deep = (np.array([f, np.roll(f, 1, -1)]) for f in map(texture, [(9, 15), (3, 6, 7)]))
    for model in FLOW_MODELS:
        yield f"flow-{model}", functools.partial(tv.optical_flow, *flat, model=model, **briefly)
    wide = np.array([np.roll(texture((26, 28)), k, -1) for k in range(2)])
    yield "flow-propagated", functools.partial(tv.optical_flow, *wide, **briefly)
    yield "motion-3-D", functools.partial(tv.motion, deep, axes="TZYX", **briefly)
    yield "stabilize", functools.partial(tv.stabilize, flat, **briefly)
    field = np.array([np.roll(texture((50, 54)), (k, -2 * k), (0, 1)) for k in range(3)])
    field[:, [9, 30], 9] = 1e4, 1e3  # the first is replaced beforehand, and the second cut down
    yield "drift", functools.partial(tv.stabilize, field, model="drift", **briefly)
    field = np.array([np.roll(texture((5, 20, 22)), k, -1) for k in range(2)])
    yield "rigid-3-D", functools.partial(tv.stabilize, field, model="rigid", axes="TZYX", **briefly)
    yield "warp", functools.partial(tv.warp, noisy((9, 15)), flat / 50 - 2, order=1)
    yield "background", functools.partial(tv.split_background, noisy((24, 5, 6)), 2, **briefly)


CASES = dict(
    itertools.chain(denoising_cases(), segmenting_cases(), inverse_cases(), motion_cases())
)


@pytest.fixture(autouse=True)
def every_volume_is_large(monkeypatch):
    monkeypatch.setattr("napari_tv._methods.restoring.denoising_solvers._LARGE_VOLUME", 0)


@functools.cache
def emulate(case):
    """A case's result for images that lie on the stand-in, and the kernels that it launched."""
    cupy_stand_in.launched.clear()
    call = CASES[case]
    arguments = [cupy_stand_in.asarray(a) if isinstance(a, np.ndarray) else a for a in call.args]
    return call.func(*arguments, **call.keywords, backend="gpu"), dict(cupy_stand_in.launched)


@pytest.fixture
def sources(cupy):
    return {code: options for case in CASES for code, options in emulate(case)[1].items()}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_cuda_text_agrees_with_numba(cupy, case):
    gpu, cpu = emulate(case)[0], CASES[case](backend="cpu")
    if case == "warp":  # it has no report
        np.testing.assert_allclose(gpu.get(), cpu, atol=1e-4, strict=True)
        return
    assert (gpu.report.backend, cpu.report.backend) == ("gpu", "cpu")
    arrays = {name: a for name, a in vars(cpu).items() if isinstance(a, np.ndarray)}
    close = 2000 * max(float(np.finfo(a.dtype).eps) for a in arrays.values() if a.dtype.kind == "f")
    for name, array in arrays.items():
        own = to_numpy(getattr(gpu, name))
        np.testing.assert_allclose(own, array, rtol=close, atol=close, strict=True)
    assert gpu.report.energy == pytest.approx(cpu.report.energy, rel=close)
    assert gpu.report.gap == (cpu.report.gap and pytest.approx(cpu.report.gap, abs=close))


@pytest.mark.slow
def test_tracks_follow_the_same_flow_on_both_backends(cupy):
    rng, labels = np.random.default_rng(0), np.zeros((2, 13 * 13), int)
    for frame in labels:  # no common motion explains the step, so the flow is tried
        frame[rng.choice(frame.size, 24, replace=False)] = range(1, 25)
    labels = np.kron(labels.reshape(2, 13, 13), np.ones((1, 3, 3), int))
    with warnings.catch_warnings(action="ignore"):
        gpu, cpu = (tv.track(labels, axes="TYX", backend=name) for name in ("gpu", "cpu"))
    assert (gpu.report.backend, cpu.report.backend) == ("gpu", "cpu")
    np.testing.assert_array_equal(gpu.labels, cpu.labels)


def test_every_solving_function_has_cases(solving_functions):
    assert solving_functions == {case.func for case in CASES.values()}


@pytest.mark.slow
def test_every_kernel_is_reached(sources):
    modules = [m.name for m in pkgutil.walk_packages(tv.__path__, "napari_tv.")]
    members = [
        member
        for name in modules
        if "_widgets" not in name
        for member in vars(importlib.import_module(name)).values()
    ]
    kernels = {member for member in members if isinstance(member, Kernel)}
    names = sorted(kernel.function.__name__ for kernel in kernels)  # one name could hide another
    assert names == sorted({code.split()[1] for code in sources})


def nvrtc_compile(code, options, architecture):
    from cuda.bindings import nvrtc

    def fetch(size, read):
        buffer = b" " * size(program)[1]
        read(program, buffer)
        return buffer

    _, program = nvrtc.nvrtcCreateProgram(code.encode(), b"kernel.cu", 0, [], [])
    flags = [flag.encode() for flag in (*options, "-ftz=true", f"-arch=sm_{architecture}")]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), flags)
    assert status == 0, fetch(nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog).decode()
    ptx = fetch(nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX).decode()
    binary = fetch(nvrtc.nvrtcGetCUBINSize, nvrtc.nvrtcGetCUBIN)
    nvrtc.nvrtcDestroyProgram(program)
    return ptx, binary


@pytest.mark.skipif(sys.platform == "darwin", reason="NVRTC does not exist for macOS")
@pytest.mark.slow
def test_every_kernel_compiles_under_nvrtc(sources):
    """Each kernel for every architecture, and each of its variants for one of them in turn."""
    seen, turn = set(), itertools.cycle(ARCHITECTURES)
    for code, options in sources.items():
        name = code.split()[1]
        for architecture in [next(turn)] if name in seen else ARCHITECTURES:
            ptx, binary = nvrtc_compile(code, options, architecture)
            assert binary.startswith(b"\x7fELF")
            assert ".local" not in ptx
            if "using real = float" in code:  # float64 is slow on most cards, and only adds up
                doubles = set(re.findall(r"^\s*(\w+)[\w.]*\.f64", ptx, re.MULTILINE))
                assert doubles <= (
                    {"add", "cvt", "mov", "st", "selp"} if "total0" in code else set()
                )
        seen.add(name)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("AT(a, threadIdx.x + 1) = 1;", "out of bounds"),
        ("AT(a, 0) = threadIdx.x;", "order of threads"),
    ],
)
def test_the_stand_in_catches_faults(cupy, statement, message):
    code = f'extern "C" __global__ void faulty(float* a) {{ {statement} }}\n'
    kernel = cupy.RawModule(code=code).get_function("faulty")
    with pytest.raises(RuntimeError, match=message):
        kernel((1,), (4,), (cupy.zeros(4, np.float32),))


def test_threads_stride_over_a_grid_larger_than_the_launch(cupy, monkeypatch):
    monkeypatch.setattr("napari_tv._backend.gpu.launching._MOST_BLOCKS", 1)
    monkeypatch.setattr("napari_tv._backend.gpu.launching._MOST_SUMMING_BLOCKS", 2)
    solve = functools.partial(tv.denoise, noisy((3, 19, 70)), 1, tol=0, max_iter=5)
    gpu, cpu = solve(backend="gpu"), solve(backend="cpu")
    np.testing.assert_allclose(gpu.image, cpu.image, atol=1e-4)
    assert gpu.report.energy == pytest.approx(cpu.report.energy)


def test_a_cupy_array_gives_a_cupy_array_and_auto_uses_the_gpu(cupy):
    f = noisy((12, 14))
    result = tv.denoise(cupy.asarray(f))
    assert isinstance(result.image, cupy.ndarray)
    assert result.report.backend == "gpu"
    np.testing.assert_allclose(result.image.get(), tv.denoise(f, backend="cpu").image, atol=1e-3)


def without_device():
    def fail(*args, **kwargs):
        raise RuntimeError("cudaErrorNoDevice")

    module = ModuleType("cupy")
    module.asarray, module.ndarray = fail, cupy_stand_in.ndarray
    return module


@pytest.mark.parametrize(
    ("module", "reason"), [(None, "CuPy is not installed"), (without_device(), "cudaErrorNoDevice")]
)
def test_without_a_gpu_asking_for_it_is_an_error_and_auto_falls_back(
    install_cupy, caplog, module, reason
):
    install_cupy(module)
    with pytest.raises(ValueError, match=f"backend='gpu' cannot be used.*{reason}"):
        tv.denoise([0, 1], 1, backend="gpu")
    with caplog.at_level(logging.INFO, "napari_tv"), warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for _ in range(2):
            assert tv.denoise([0, 1], 1).report.backend == "cpu"
    assert reason in caplog.text
    assert [reason in str(each.message) for each in told] == [True] * (module is not None)


@pytest.mark.parametrize("library", ["NVRTC", "cuFFT", "cuBLAS"])
def test_a_missing_library_of_nvidias_is_named(cupy, monkeypatch, library):
    def fail(*args, **kwargs):
        raise OSError("cannot open shared object file")

    places = {"NVRTC": (GpuBackend, "total"), "cuFFT": (cupy.scipy_part.fft, "rfftn")}
    monkeypatch.setattr(*places.get(library, (cupy.ndarray, "__matmul__")), fail)
    with pytest.raises(ValueError, match=f"CuPy cannot use {library}"):
        tv.denoise([0, 1], 1, backend="gpu")


@pytest.mark.slow
def test_the_doctor_compares_every_model_and_sees_a_fault(cupy, monkeypatch):
    from typer.testing import CliRunner

    from napari_tv._cli import doctor
    from napari_tv._cli.main import app

    monkeypatch.setattr(doctor, "_SIZE", 12)
    monkeypatch.setattr(doctor, "_ITERATIONS", 2)
    done = CliRunner().invoke(app, ["doctor"], catch_exceptions=False)
    assert (done.exit_code, done.output.count(": agrees")) == (0, len(doctor.gpu_cases()))
    case = doctor.gpu_cases()["denoise tv"]
    monkeypatch.setattr("napari_tv._backend.gpu.gpu_backend.GpuBackend.run", lambda *_: None)
    assert not doctor.compare(case)[0]


def test_a_stack_of_awkward_size_is_preconditioned_as_well_as_on_the_cpu(cupy, monkeypatch):
    monkeypatch.setattr("napari_tv._methods.restoring.denoising_solvers._LARGE_VOLUME", 0)
    solve = functools.partial(tv.denoise, noisy((4, 13, 22)), 9, model="hessian")
    cpu, gpu = (solve(backend=name).report for name in ("cpu", "gpu"))
    assert gpu.iterations <= cpu.iterations + 3
    assert gpu.energy == pytest.approx(cpu.energy, rel=1e-3)
