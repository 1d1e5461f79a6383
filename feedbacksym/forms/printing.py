"""A closed form as text, and as maths in a notebook."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

import sympy as sp

from ..algebra.nodes import Tree
from ..errors import InputError
from ..latex.notebook import for_browser, sketch
from . import unicode

_LARGEST_SHOWN = 2500  # operations that a notebook is asked to render
_MOST_ROWS = 16
_SKETCHED_ROWS = 9
_SHORT_ENTRY = 8  # operations
_LONGEST_REPR = 4000
_WIDTH = 480  # points


class Form(Protocol):
    @property
    def expr(self) -> Tree: ...
    @property
    def body(self) -> Tree: ...
    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]: ...
    @property
    def conditions(self) -> tuple[sp.Basic, ...]: ...
    @property
    def free_symbols(self) -> set[sp.Symbol]: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def _bulk(self) -> int: ...
    def __getitem__(self, index: tuple[int, int]) -> Form: ...
    def latex(self, *, width: float) -> str: ...


def natural_style() -> str:
    """Programs read what goes to pipes and files, so only a terminal gets more than plain text."""
    with suppress(AttributeError, ValueError, LookupError, TypeError, OSError):
        if sys.stdout.isatty() and os.environ.get("TERM") != "dumb":
            unicode.REPERTOIRE.encode(sys.stdout.encoding)
            return "unicode"
    return "plain"


def columns() -> int:
    return max(shutil.get_terminal_size((100, 24)).columns, 40)


def text(form: Form, style: str = "") -> str:
    if style not in ("", "plain", "unicode"):
        raise InputError(
            f"the format of a ClosedForm is {style!r}; use 'plain' or 'unicode', as in "
            "f'{form:unicode}'. For a number, format float(form.evalf(values))."
        )
    if (style or natural_style()) == "unicode":
        return decorated(form)
    lines = [str(form.body)]
    for index, (name, meaning) in enumerate(form.definitions.items()):
        lines.append(f"  {'     ' if index else 'where'} {name} = {meaning}")
    if form.conditions:
        lines.append(f"  valid for {' and '.join(map(str, form.conditions))}")
    return "\n".join(lines)


def decorated(form: Form, left: str = "") -> str:
    """With Greek letters and scripts, after ``left``, and wrapped to the terminal."""
    symbols = form.free_symbols.union(form.definitions, *(x.free_symbols for x in form.conditions))
    write, width = unicode.Printer(symbols).doprint, columns()
    if form.shape:
        lines = unicode.matrix(left, [list(map(write, row)) for row in form.body.tolist()], width)
    else:
        lines = unicode.wrapped(left, write(form.body), width)
    for index, (name, meaning) in enumerate(form.definitions.items()):
        start = f"  {'     ' if index else 'where'} {write(name)} = "
        lines += unicode.wrapped(start, write(meaning), width)
    for index, condition in enumerate(form.conditions):
        lines += unicode.wrapped(
            f"  {'      and' if index else 'valid for'} ", write(condition), width
        )
    return "\n".join(lines)


def echo(form: Form) -> str:
    if form._bulk <= _LARGEST_SHOWN and len(whole := text(form)) <= _LONGEST_REPR:
        return whole
    return (
        f"<ClosedForm of about {form._bulk} operations in "
        f"{', '.join(sorted(map(str, form.free_symbols)))}; see .latex(), .body, .definitions>"
    )


def maths(form: Form) -> str | None:
    """A large matrix shows its corner, with a star for each long entry."""
    try:
        if max(form.shape, default=0) <= _MOST_ROWS and form._bulk <= _LARGEST_SHOWN:
            return for_browser(form.latex(width=_WIDTH))
        if not form.shape:
            return None
        rows, cols = (range(min(count, _SKETCHED_ROWS)) for count in form.shape)
        entries = ((form[i, j] for j in cols) for i in rows)
        corner = [[x.expr if x._bulk <= _SHORT_ENTRY else None for x in row] for row in entries]
        return for_browser(sketch(corner, form.shape))
    except InputError:  # a function that has no LaTeX leaves the plain text
        return None
