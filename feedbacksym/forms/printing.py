"""A closed form as text, and as maths in a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

import sympy as sp

from ..algebra.nodes import Tree

_LARGEST_SHOWN = 2500  # operations that a notebook is asked to render
_LONGEST_REPR = 4000


class Form(Protocol):
    @property
    def body(self) -> Tree: ...
    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]: ...
    @property
    def conditions(self) -> tuple[sp.Basic, ...]: ...
    @property
    def free_symbols(self) -> set[sp.Symbol]: ...
    @property
    def _bulk(self) -> int: ...
    def latex(self, *, width: float) -> str: ...


def text(form: Form, style: str = "") -> str:
    lines = [str(form.body)]
    for index, (name, meaning) in enumerate(form.definitions.items()):
        lines.append(f"  {'     ' if index else 'where'} {name} = {meaning}")
    if form.conditions:
        lines.append(f"  valid for {' and '.join(map(str, form.conditions))}")
    return "\n".join(lines)


def echo(form: Form) -> str:
    if form._bulk <= _LARGEST_SHOWN and len(whole := text(form)) <= _LONGEST_REPR:
        return whole
    return (
        f"<ClosedForm of about {form._bulk} operations in "
        f"{', '.join(sorted(map(str, form.free_symbols)))}; see .latex(), .body, .definitions>"
    )


def maths(form: Form) -> str | None:
    return form.latex(width=480) if form._bulk <= _LARGEST_SHOWN else None
