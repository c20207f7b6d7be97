"""What differs between the shells and consoles of Windows and those of other systems."""

from __future__ import annotations

import codecs
import io
import os
import sys
from typing import Any

import typer

_PLAINER = {
    "−": "-",
    "Σ": "sum",
    "σ": "sigma",
    "ρ": "rho",
    "∇": "grad ",
    "≈": "~",
    "≥": ">=",
    "≤": "<=",
}


class Command(typer.Typer):
    """On Windows, typer would expand patterns itself. We could then not tell that a pattern
    matches the results of an earlier run, which must not be taken for inputs."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        codecs.register_error("napari-tv", _in_plainer_letters)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors != "backslashreplace":
                legacy = not codecs.lookup(stream.encoding).name.startswith("utf")
                stream.reconfigure(errors="napari-tv" if legacy else stream.errors)
        if os.name == "nt" and not args:  # its shells leave `~` to the program
            options.setdefault("args", [os.path.expanduser(word) for word in sys.argv[1:]])
        return super().__call__(*args, **options | {"windows_expand_args": False})


def _in_plainer_letters(error: UnicodeError) -> tuple[str, int]:
    """Output that is piped on Windows has the system's code page, which lacks our symbols."""
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_PLAINER.get(each, ascii(each)[1:-1]) for each in letters), error.end
