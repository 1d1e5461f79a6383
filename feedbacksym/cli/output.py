"""Exit codes, and text for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sympy import Symbol

    from ..forms.closed_form import ClosedForm

RIGHT, WRONG, UNCHECKED = 0, 1, 2


def exit_code(statuses: Sequence[object]) -> int:
    if "wrong" in statuses:
        return WRONG
    return UNCHECKED if "unchecked" in statuses else RIGHT


def wrapped(text: str, indent: int = 4, width: int = 100) -> str:
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines()))


def equation(left: str, form: ClosedForm, style: str) -> str:
    from ..forms import printing

    if style == "plain":
        return wrapped(f"{left} = {form:plain}", 12)
    return printing.decorated(form, f"{left} = ")


def prose(text: str, symbols: Iterable[Symbol], style: str) -> str:
    from ..forms import printing, unicode

    # LaTeX is to be pasted, so it stays as it is, on a line of its own.
    text, mark, latex = text.partition(" Corrected: ")
    corrected = f"\n  corrected: {latex}" * bool(mark)
    if style == "plain" or "\\" in text:
        return wrapped(text) + corrected
    return wrapped(unicode.prose(text, symbols), width=printing.columns()) + corrected
