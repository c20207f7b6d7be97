"""`make demo` and `make test` for systems without `make`, such as Windows.

python scripts/make.py demo | test | test-slow
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PYTEST = ["pytest", "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "loadfile", "-m"]
TARGETS = {  # the extras that each needs, and the module that it runs
    "demo": (["all"], ["napari_tv", "demo"]),
    "test": (["all", "test"], [*PYTEST, "not slow"]),
    "test-slow": (["all", "test"], [*PYTEST, "slow"]),
}


def run(*words):
    if code := subprocess.call(words, cwd=ROOT):
        sys.exit(code)


def install(extra):
    """It leaves the same marks as the Makefile, so neither repeats the other's work."""
    mark = VENV / f".has-{extra}"
    if not mark.exists() or mark.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        run(PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]")
        mark.touch()


def main(arguments):
    if len(arguments) != 1 or arguments[0] not in TARGETS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed")
    extras, module = TARGETS[arguments[0]]
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True)
    for extra in extras:
        install(extra)
    if sys.platform == "linux":
        run("sh", "scripts/system-packages.sh")
    run(PYTHON, "-m", *module)


if __name__ == "__main__":
    main(sys.argv[1:])
