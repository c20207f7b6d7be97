"""Joining words into a line for the user's shell."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(quoted_for_windows, words)) if os.name == "nt" else shlex.join(words)


def quoted_for_windows(word: str) -> str:
    """For both the Command Prompt and PowerShell, which splits a bare word at its commas.

    Backslashes are literal, but for those before a quote.
    """
    if re.fullmatch(r"[\w./\\:+-]+", word):
        return word
    escaped = re.sub(r'(\\*)("|\Z)', lambda m: 2 * m[1] + "\\" * bool(m[2]) + m[2], word)
    return f'"{escaped}"'
