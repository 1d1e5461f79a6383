"""The effective Liouvillian for a filter much faster than the system."""

from __future__ import annotations

from typing import Any

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    add,
    apply,
    compose,
)
from ..algebra.nodes import substitute
from ..algebra.series import Approach
from ..algebra.signs import Signs
from ..algebra.switches import resolved
from ..boundary import public_symbolic
from ..errors import InputError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.limits import is_bounded
from ..models import FilteredFeedback
from ..models.diffusive import thresholds
from ..models.instruments import spectral_projectors
from ..models.record import expressions
from ..operators import as_operator
from .chains import Chain
from .space import Space
from .states import State

_DUMMY = sp.Dummy("y", real=True, dummy_index=2)


@public_symbolic
class FastFilterState(State):
    """To leading order, P_a ρ P_b sees a Gaussian signal of mean (a + b)/2 and variance γ/8λ."""

    def __init__(self, model: FilteredFeedback) -> None:
        self._model, space = model, Space(model.dimension, model)
        self._space = space
        projectors = {
            a: space.operator(p) for a, p in spectral_projectors(model.measured, "measured").items()
        }
        self._sectors = [
            ((a + b) / 2, space.sandwich(p, q))
            for a, p in projectors.items()
            for b, q in projectors.items()
        ]
        self._variance = model.bandwidth / (8 * model.strength)
        y, field = model.signal, space.field
        slope = model.hamiltonian.applyfunc(
            lambda x: x.expand().coeff(y, 1) if x.is_polynomial(y) else 0
        )
        bounded = (model.hamiltonian - y * slope).expand(), *model.unmonitored
        for entry in expressions(bounded):
            if not all(is_bounded(entry, Approach(y, end)) for end in (sp.oo, -sp.oo)):
                raise NoClosedFormError(
                    f"{entry} grows with the signal, whose variance diverges for a fast "
                    "filter. Only "
                    "bounded feedback, and a Hamiltonian linear in the signal, have this limit."
                )
        kick = space.liouvillian(slope)
        terms = [
            (field(model.strength), space.liouvillian(sp.zeros(model.dimension), [model.measured]))
        ]
        # Linear feedback passes the signal's white noise on: the Wiseman-Milburn term.
        terms.append((field(1 / (8 * model.strength)), compose(kick, kick)))
        terms.append(
            (field.one / 2, compose(kick, space.two_sided(space.operator(model.measured))))
        )
        terms.append(
            (field.one, self._averaged(bounded, lambda h, *jumps: space.liouvillian(h, jumps)))
        )
        self._liouvillian = add(terms)
        chain = Chain(space, [None])
        chain.rest = space.real(self._liouvillian)
        super().__init__(space, chain.solution, self._trace(chain.solution))

    def _averaged(self, operators: tuple[Any, ...], build: Any) -> Matrix:
        space, y = self._space, self._model.signal
        edges = _ordered(thresholds(list(expressions(operators)), y))
        terms = []
        for low, high in zip([-sp.oo, *edges], [*edges, sp.oo]):
            inside = (
                sp.S.Zero
                if not edges
                else high - 1
                if low is -sp.oo
                else low + 1
                if high is sp.oo
                else (low + high) / 2
            )
            matrix = build(*(_branch(operator, y, inside) for operator in operators))
            for function, part in space.separate_matrix(matrix, y).items():
                for mean, sector in self._sectors:
                    weight = _gaussian_average(function, y, mean, self._variance, low, high)
                    terms.append((space.field(weight), compose(part, sector)))
        return add(terms)

    def _form(self, value: Frac | sp.Basic) -> ClosedForm:
        form = super()._form(value)
        form.notes = ("Leading order for a filter much faster than the system's own dynamics.",)
        return form

    @property
    def liouvillian(self) -> sp.ImmutableMatrix:
        """The effective Liouvillian of the unconditional state, column-stacked."""
        return self._space.public(self._liouvillian)

    def expect(self, operator: Any) -> ClosedForm:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may depend on the signal."""
        space = self._space
        operator = as_operator(operator, "operator", space.dimension)
        weighted = self._averaged((operator,), lambda x: space.sandwich(space.operator(x), None))
        return self._form(self._trace(apply(weighted, space.stacked(self._vector))) / self._scale)


def _ordered(edges: set[sp.Expr]) -> list[sp.Expr]:
    try:
        return sorted(edges)
    except TypeError:
        raise InputError(
            f"cannot order the thresholds {sorted(map(str, edges))}; write each as the one before "
            "it plus a positive symbol."
        ) from None


def _branch(operator: sp.MatrixBase, y: sp.Symbol, inside: sp.Expr) -> sp.MatrixBase:
    """The operator on the stretch of signal around ``inside``, with its steps decided."""
    signs = Signs()

    def sign(gap: sp.Expr) -> int | None:
        if y not in gap.free_symbols:
            return None
        if (found := signs.of_gap(substitute(gap, {y: inside}))) is None:
            raise NoClosedFormError(
                f"cannot tell the sign of {gap} between the thresholds; declare its symbols "
                "positive, or fix them with model.subs."
            )
        return found

    return operator.applyfunc(lambda entry: resolved(entry, sign))


def _gaussian_average(
    function: sp.Expr, y: sp.Symbol, mean: sp.Expr, variance: sp.Expr, low: sp.Expr, high: sp.Expr
) -> sp.Expr:
    def density(x: sp.Expr) -> sp.Expr:
        return (
            0
            if x.is_infinite
            else sp.exp(-((x - mean) ** 2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance)
        )

    def above(x: sp.Expr) -> sp.Expr:
        return (
            int(x is -sp.oo) if x.is_infinite else sp.erfc((x - mean) / sp.sqrt(2 * variance)) / 2
        )

    polynomial = function.as_poly(y)
    if polynomial is None:
        return sp.Integral((function * density(y)).subs(y, _DUMMY), (_DUMMY, low, high))
    moments = [above(low) - above(high)]
    for k in range(polynomial.degree()):
        ends = sum(
            sign * x**k * density(x)
            for sign, x in ((1, low), (-1, high))
            if x.is_finite is not False
        )
        moments.append(mean * moments[k] + variance * (k * moments[k - 1] + ends))
    return sum(c * moments[k] for (k,), c in polynomial.terms())
