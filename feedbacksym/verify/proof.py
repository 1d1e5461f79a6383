"""Whether a claim follows exactly from the derived closed form."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import sympy as sp

from ..algebra.functions import FunctionField
from ..algebra.nodes import is_root, postorder, rewrite, size, unwrap
from ..algebra.switches import SIGNS_ALLOWED
from ..boundary import public
from ..budget import Budget, checkpoint
from ..errors import FeedbackError
from ..forms.closed_form import ClosedForm
from .quantity import Quantity
from .question import Question

_LARGEST = 3000  # nodes
_SECONDS = 3


def is_proved(
    claim: ClosedForm, conditions: Sequence[sp.Basic], question: Question, quantity: Quantity
) -> bool:
    """True only if the claim equals an exact derived form that holds wherever ``conditions`` do."""

    def attempt() -> bool:
        derived, notes = quantity._derivation(question.model)
        return (
            all(map(_is_a_proof, notes))
            and all(_follows(needed, conditions) for needed in derived._conditions)
            and are_identical(claim._tree, derived._tree)
        )

    if "fast_filter" in question.asked:
        return False
    try:
        with Budget(seconds=_SECONDS, terms=50_000, progress=False):
            return public(attempt)()
    except FeedbackError:
        # No closed form, or a function for numeric states only; but not the user's own budget.
        checkpoint()
        return False


def _is_a_proof(note: str) -> bool:
    return note.startswith("Proved") and "numerically" not in note


def _follows(needed: sp.Basic, given: Sequence[sp.Basic]) -> bool:
    """Whether one of the given conditions is the needed one, or a multiple of it, or stricter."""
    if needed in given:
        return True
    if isinstance(needed, (sp.And, sp.Or)):
        combine = all if isinstance(needed, sp.And) else any
        return combine(_follows(part, given) for part in needed.args)
    if not needed.is_Relational:
        return False
    field = FunctionField()
    for known in given:
        if known.is_Relational and (gap := field(unwrap(known.lhs - known.rhs))):
            ratio = (field(unwrap(needed.lhs - needed.rhs)) / gap).rational
            signs = {sp.sign((ratio or 0) * sign) for sign in SIGNS_ALLOWED[known.rel_op]}
            if ratio and all(sign in SIGNS_ALLOWED[needed.rel_op] for sign in signs):
                return True
    return False


def are_identical(left: sp.Basic, right: sp.Basic) -> bool:
    """True only if the difference reduces to zero symbolically; False says nothing."""
    if left == right:
        return True
    if left.is_Matrix or right.is_Matrix:
        alike = left.is_Matrix and right.is_Matrix and left.shape == right.shape
        return alike and all(map(are_identical, left, right))
    if size(left) + size(right) > _LARGEST:
        return False
    difference = unwrap(left - right)
    try:
        radicands = list(
            dict.fromkeys(node.base for node in postorder(difference) if is_root(node))
        )
        field = FunctionField()
        # √(-R) is i√R or -i√R, by the regime, so the identity must hold for both.
        opposite = {
            b: (a, ratio)
            for index, a in enumerate(radicands)
            for b in radicands[index + 1 :]
            if (ratio := (field(b) / field(a)).rational) is not None and ratio < 0
        }
        return all(
            not FunctionField()(_canonical(difference, opposite, dict(zip(opposite, signs))))
            for signs in product((1, -1), repeat=len(opposite))
        )
    except ZeroDivisionError:
        return False


def _canonical(
    tree: sp.Expr, opposite: dict[sp.Expr, tuple[sp.Expr, sp.Rational]], signs: dict[sp.Expr, int]
) -> sp.Expr:
    def turned(node: sp.Basic) -> sp.Basic:
        if is_root(node) and node.base in opposite:
            other, ratio = opposite[node.base]
            return (signs[node.base] * sp.I * sp.sqrt(-ratio) * sp.sqrt(other)) ** node.exp.p
        return node

    def exponentials(node: sp.Basic) -> sp.Basic:
        checkpoint()
        if isinstance(node, (sp.cosh, sp.sinh, sp.tanh)):
            return rewrite(node.rewrite(sp.exp, deep=False), exponentials)
        if isinstance(node, sp.exp):
            terms = sp.Add.make_args(sp.expand_mul(node.args[0]))
            return sp.Mul(*map(sp.exp, terms), evaluate=False) if len(terms) > 1 else node
        return node

    return rewrite(rewrite(tree, turned), exponentials)
