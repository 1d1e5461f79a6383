"""An operator as a sum of |a><b|, with Hermitian pairs joined and common factors pulled out."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

import sympy as sp

from ..algebra.nodes import is_real, is_root, postorder, product, rewrite, size, substitute
from .letters import Letters
from .writer import Box, Writer, box, width_of

_MOST_TERMS = 48
_MOST_OPERATIONS = 1500
_CONJUGATE = "\\text{h.c.}"
_REAL = sp.Dummy(positive=True)
_Term: TypeAlias = tuple[sp.Expr, list[Box]]


def is_printable(matrix: sp.MatrixBase) -> bool:
    entries = matrix.values()
    return len(entries) <= 2 * _MOST_TERMS and size(sp.Tuple(*entries)) <= _MOST_OPERATIONS


def _are_conjugates(first: sp.Expr, second: sp.Expr) -> bool:
    # Roots in operators are real by convention. Anything else must show that it is.
    roots = {x: _REAL for x in postorder(first) if is_root(x) and sp.I not in postorder(x)}
    if not is_real(substitute(first, {**roots, sp.I: _REAL})):
        return False
    mirrored = substitute(first, {sp.I: -sp.I})
    return mirrored == second or (size(first) < 30 and sp.expand_mul(mirrored - second) == 0)


def _euler(node: sp.Basic) -> sp.Basic:
    """cos φ ± i sin φ is a phase."""
    if node.is_Add and len(node.args) == 2:
        for cosine, other in (node.args, node.args[::-1]):
            for turn in (sp.I, -sp.I) if isinstance(cosine, sp.cos) else ():
                if other == turn * sp.sin(cosine.args[0]):
                    return sp.exp(turn * cosine.args[0])
    return node


def _one_root(value: sp.Expr) -> sp.Expr:
    """√γ √(N + 1) is the root of a rate."""
    factors = sp.Mul.make_args(value)
    roots = [x for x in factors if x.is_Pow and x.exp is sp.S.Half]
    if len(roots) < 2 or sum(not x.base.is_nonnegative for x in roots) > 1:
        return value
    root = sp.Pow(product(*(x.base for x in roots)), sp.S.Half, evaluate=False)
    return sp.Mul(*(x for x in factors if x not in roots), root, evaluate=False)


def _split(terms: list[_Term], real: bool = False) -> tuple[sp.Expr, list[_Term]]:
    """The factor that all terms share, and the terms without it."""
    parts = [value.as_coeff_mul() for value, _ in terms]
    shared = [x for x in parts[0][1] if all(x in factors for _, factors in parts)]
    shared = [x for x in shared if not real or _are_conjugates(x, x)]
    numbers = [number for number, _ in parts]
    common = sp.Rational(math.gcd(*(x.p for x in numbers)), math.gcd(*(x.q for x in numbers)))
    common = common if len(set(map(abs, numbers))) == 1 else sp.Rational(1, common.q)
    common = common if common.q < 100 or abs(numbers[0]) == common else sp.S.One
    common *= -1 if all(x < 0 for x in numbers) else 1
    rests = (product(n / common, *(x for x in xs if x not in shared)) for n, xs in parts)
    return product(common, *shared), [(rest, kets) for rest, (_, kets) in zip(rests, terms)]


class Kets:
    def __init__(self, writer: Writer, letters: Letters) -> None:
        self._writer, self._letters = writer, letters

    def write(self, matrix: sp.MatrixBase, *, inline: bool = False) -> list[Box]:
        """With kets, or as a matrix if it is dense and that is shorter."""
        entries = {place: rewrite(x, _euler) for place, x in sorted(matrix.todok().items())}
        mirrored = [(j, i) for i, j in entries if i < j and (j, i) in entries]
        pairs = [(j, i) for j, i in mirrored if _are_conjugates(entries[i, j], entries[j, i])]
        if not inline and len(entries) - len(pairs) >= 2 * matrix.rows > 2:
            dense = sp.ImmutableMatrix(*matrix.shape, lambda i, j: entries.get((i, j), 0))
            if width_of(self._writer.unbroken(dense)) <= self._writer.room:
                return self._writer.write(dense)
        # Of the two in a pair, the one without a minus sign is written.
        kept = [
            min(x[::-1], x, key=lambda k: bool(entries[k].as_coeff_mul()[0] < 0)) for x in pairs
        ]
        alone = {k: x for k, x in entries.items() if k not in pairs and k[::-1] not in pairs}
        return self._operator(alone, {place: entries[place] for place in kept}, matrix.rows)

    def hermitian(self, matrix: sp.MatrixBase) -> list[Box]:
        """The Hermitian operator that has this upper triangle."""
        entries = sorted(matrix.todok().items())
        diagonal = {(i, j): x for (i, j), x in entries if i == j}
        return self._operator(diagonal, {(i, j): x for (i, j), x in entries if i < j}, matrix.rows)

    def _operator(
        self, alone: dict[tuple[int, int], sp.Expr], paired: dict[tuple[int, int], sp.Expr], d: int
    ) -> list[Box]:
        terms = self._terms(alone)
        if len(alone) == d > 1 and all(i == j for i, j in alone) and len(set(alone.values())) == 1:
            terms = [(alone[0, 0], [box("\\mathbf{1}")])]
        if paired:
            factor, inner = _split(self._terms(paired), real=True)
            if len(inner) == 1 and inner[0][0] != 1:
                factor, inner = sp.S.One, self._terms(paired)
            closed = [*self._sum(inner), box("+", depth=2), box(_CONJUGATE)]
            if factor == 1 and not terms:
                return closed
            terms.append((factor, self._writer.bracket(closed)))
        if len(terms) > 1 and (found := _split(terms))[0] not in (1, -1):
            terms = [(found[0], self._writer.bracket(self._sum(found[1])))]
        return self._sum(terms) if terms else [box("0")]

    def _terms(self, entries: dict[tuple[int, int], sp.Expr]) -> list[_Term]:
        name = self._letters
        return [(x, [box(name.ket(i) + name.bra(j))]) for (i, j), x in entries.items()]

    def _sum(self, terms: list[_Term]) -> list[Box]:
        """Terms whose coefficients differ only in sign are taken together."""
        groups: dict[tuple[object, ...], list[_Term]] = {}
        for index, (value, kets) in enumerate(terms):
            number, factors = value.as_coeff_mul()
            key = (abs(number), *factors) if factors else (index,)
            groups.setdefault(key, []).append((value, kets))
        boxes: list[Box] = []
        for group in groups.values():
            value, kets = group[0]
            if len(group) > 1:
                value, inner = _split(group)
                kets = self._writer.bracket(self._sum(inner))
            number, factors = value.as_coeff_mul()
            if boxes or number < 0:
                boxes.append(box("-" if number < 0 else "+", depth=0 if boxes else None))
            if (value := product(abs(number), *factors)) != 1:
                boxes += self._writer.factor(_one_root(value))
                kets = [replace(kets[0], text="\\," + kets[0].text, depth=6), *kets[1:]]
            boxes += kets
        return boxes

    def factor(self, matrix: sp.MatrixBase) -> list[Box]:
        """In brackets, unless it is one product."""
        boxes = self.write(matrix)
        is_sum = (
            boxes[0].text == "-" or boxes[-1].text == _CONJUGATE or any(x.depth == 0 for x in boxes)
        )
        return self._writer.bracket(boxes) if is_sum else boxes
