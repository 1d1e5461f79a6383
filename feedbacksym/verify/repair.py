"""A change that makes a claim right, and how formulas are shown in a diagnosis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import sympy as sp

from ..algebra.nodes import Tree, postorder, product, unwrap, written_size
from ..budget import checkpoint
from ..errors import FeedbackError
from ..latex.names import notation
from ..latex.reading.formula import read_formula
from ..latex.writer import ARTICLE_WIDTH, Writer, text_of, width_of
from .evidence import entries_of, is_near, is_normal

_LONGEST_WRITTEN = 400  # nodes
_LONGEST_SHOWN = 36


@dataclass(frozen=True)
class Repair:
    sentence: str
    tree: Tree | None
    is_omission: bool = False
    """A term or a factor comes or goes, so the claim may be a special case of the truth."""


@cache
def _units() -> list[tuple[sp.Expr, complex]]:
    real = (sp.S.One, sp.sqrt(2), sp.pi, 1 / sp.pi, sp.sqrt(3), sp.pi**2, sp.sqrt(sp.pi))
    return [(unit * phase, complex(unit * phase)) for unit in real for phase in (1, sp.I)]


def simple_numbers(value: complex, margin: float = 1e-6) -> Iterator[sp.Expr]:
    """The small fractions, perhaps times i, π or a root, that are this near to the value."""
    for index, (unit, size) in enumerate(_units() if is_normal(value) else ()):
        rest = value / size
        if abs(rest.imag) > margin * abs(rest) or not 1e-4 < abs(rest) < 1e4:
            continue
        is_small = abs(rest) < 1
        fraction = Fraction(1 / rest.real if is_small else rest.real)
        fraction = fraction.limit_denominator(100 if index < 2 else 12)
        fraction = 1 / fraction if is_small else fraction
        if is_near(float(fraction), rest, margin):
            yield sp.Rational(fraction) * unit


def times(number: sp.Expr, term: sp.Expr, *factors: sp.Expr) -> sp.Expr:
    """The product. A number goes into a sum if it undoes one that SymPy has multiplied in."""

    def height(terms: Iterable[sp.Expr]) -> int:
        numbers = (x.as_coeff_Mul(rational=True)[0] for x in terms)
        return sum(2 * abs(x.p) * x.q + (x.p < 0) for x in numbers)

    if term.is_Add and number.is_Rational and not factors:
        spread = [product(number, x) for x in term.args]
        if number == -1 or height(spread) < height(term.args):
            return sp.Add(*spread)
    return product(number, term, *factors)


def _elided(node: sp.Expr, room: int) -> sp.Expr:
    if written_size(node) <= max(room, 6):
        return unwrap(node)
    if node.is_Mul or node.is_Pow or (node.is_Function and len(node.args) == 1):
        return node.func(*(_elided(x, room // 2) for x in node.args), evaluate=False)
    return sp.Symbol("(...)")


def shown(node: sp.Expr) -> str:
    """As plain text, with dots for long brackets."""
    if not node.is_Add or written_size(node) <= _LONGEST_SHOWN:
        return str(_elided(node, _LONGEST_SHOWN)).replace("((...))", "(...)")
    terms = [str(_elided(x, _LONGEST_SHOWN // 3)) for x in node.args[:3]]
    text = " + ".join(terms + ["..."] * (len(node.args) > 3))
    return text.replace("+ -", "- ").replace("((...))", "(...)")


def one_line(tree: Tree, symbols: Iterable[sp.Symbol]) -> str | None:
    """LaTeX with no abbreviations; None if that is long, or could not be read back."""
    entries = sp.Tuple(*entries_of(tree))
    if written_size(entries) > _LONGEST_WRITTEN:
        return None
    present = {node for node in postorder(entries) if node.is_Symbol}
    names = notation({*symbols, *present})
    writer = Writer(dict(names), math.inf, (), decimals=True)
    try:
        boxes = writer.unbroken(unwrap(tree))
        if writer.extra or width_of(boxes) > 2 * ARTICLE_WIDTH:
            return None
        read_formula(text_of(boxes), list(names))
    except FeedbackError:
        checkpoint()
        return None
    return text_of(boxes)


def listed(parts: Iterable[str]) -> str:
    *rest, last = parts
    return f"{', '.join(rest)} and {last}" if rest else last
