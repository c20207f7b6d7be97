import numba


def test_it_says_why_there_is_no_gpu(cli, install_cupy):
    install_cupy(None)
    lines = cli("doctor")
    assert f"numba {numba.__version__}" in lines
    assert lines[-1].startswith("GPU: not in use: CuPy is not installed")
    assert lines[-2].startswith("Cache: ")
