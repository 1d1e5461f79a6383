"""The effective Liouvillian for a filter much faster than the system."""

from __future__ import annotations

from collections.abc import Callable, Sequence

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
from ..algebra.switches import gaps, resolved
from ..boundary import public_symbolic
from ..errors import InputError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.limits import is_bounded
from ..models.instruments import spectral_projectors
from ..models.record import expressions
from ..operators import as_operator
from ..problems import Diffusion, Start
from ..results.solutions import Weights
from .solutions import StateSolution
from .space import Space
from .steps import Blocks

_DUMMY = sp.Dummy("y", real=True, dummy_index=2)


class _Lindblad(Blocks):
    def __init__(self, space: Space, generator: Matrix, start: Start) -> None:
        super().__init__(space, [None], start)
        self._generator = generator

    def term(self, s_order: int, chi_order: int, weights: Weights) -> Matrix:
        return add([(-1, self.one)]) if s_order else self._generator


@public_symbolic
class FastFilter(StateSolution):
    """To leading order, P_a ρ P_b sees a Gaussian signal of mean (a + b)/2 and variance γ/8λ."""

    def __init__(self, problem: Diffusion, start: Start) -> None:
        self.space = space = Space(problem.dimension, problem)
        self._signal = problem.signal
        projectors = {
            a: space.operator(p)
            for a, p in spectral_projectors(problem.measured, "measured").items()
        }
        self._sectors = [
            ((a + b) / 2, space.sandwich(p, q))
            for a, p in projectors.items()
            for b, q in projectors.items()
        ]
        self._variance = problem.bandwidth / (8 * problem.strength)
        y, field = problem.signal, space.field
        slope = problem.hamiltonian.applyfunc(
            lambda x: x.expand().coeff(y, 1) if x.is_polynomial(y) else 0
        )
        bounded = (problem.hamiltonian - y * slope).expand(), *problem.unmonitored
        for entry in expressions(bounded):
            if not all(is_bounded(entry, Approach(y, end)) for end in (sp.oo, -sp.oo)):
                raise NoClosedFormError(
                    f"{entry} grows with the signal, whose variance diverges for a fast "
                    "filter. Only "
                    "bounded feedback, and a Hamiltonian linear in the signal, have this limit."
                )
        kick = space.liouvillian(slope)
        terms = [
            (
                field(problem.strength),
                space.liouvillian(sp.zeros(problem.dimension), [problem.measured]),
            )
        ]
        # Linear feedback passes the signal's white noise on: the Wiseman-Milburn term.
        terms.append((field(1 / (8 * problem.strength)), compose(kick, kick)))
        terms.append(
            (field.one / 2, compose(kick, space.two_sided(space.operator(problem.measured))))
        )
        terms.append(
            (field.one, self._averaged(bounded, lambda h, *jumps: space.liouvillian(h, jumps)))
        )
        self._liouvillian = add(terms)
        balance = _Lindblad(space, space.real(self._liouvillian), start)
        super().__init__(problem, space, balance.solution, True)

    def _averaged(
        self, operators: tuple[sp.MatrixBase, ...], build: Callable[..., Matrix]
    ) -> Matrix:
        space, y = self.space, self._signal
        edges = _ordered(thresholds(list(expressions(operators)), y))
        terms = []
        for low, high in zip([-sp.oo, *edges], [*edges, sp.oo]):
            inside = _between(low, high)
            matrix = build(*(_branch(operator, y, inside) for operator in operators))
            for function, part in space.separate_matrix(matrix, y).items():
                for mean, sector in self._sectors:
                    weight = _gaussian_average(function, y, mean, self._variance, low, high)
                    terms.append((space.field(weight), compose(part, sector)))
        return add(terms)

    def form(self, value: Frac | sp.Basic) -> ClosedForm:
        form = super().form(value)
        form.notes = ("Leading order for a filter much faster than the system's own dynamics.",)
        return form

    def liouvillian(self) -> sp.ImmutableMatrix:
        return self.space.public(self._liouvillian)

    def expect(self, operator: object) -> ClosedForm:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may depend on the signal."""
        space = self.space
        matrix = as_operator(operator, "operator", space.dimension)
        weighted = self._averaged((matrix,), lambda x: space.sandwich(space.operator(x), None))
        return self.form(space.trace_of(apply(weighted, space.stacked(self.vector))) / self.scale)


def _branches(expression: sp.Expr, signal: sp.Symbol) -> set[sp.Expr]:
    """Every smooth formula that an expression with steps or kinks in the signal can stand for."""
    for node in sp.preorder_traversal(expression):
        if isinstance(node, (sp.Max, sp.Min)):
            options = list(node.args)
        elif isinstance(node, sp.Piecewise):
            options = [value for value, _ in node.args]
        elif isinstance(node, (sp.Abs, sp.sign)):
            options = [
                side * (node.args[0] if isinstance(node, sp.Abs) else sp.S.One) for side in (1, -1)
            ]
        else:
            options = [sp.S.Zero, sp.S.One] if isinstance(node, sp.Heaviside) else []
        if options and signal in node.free_symbols:
            return {
                x for part in options for x in _branches(expression.xreplace({node: part}), signal)
            }
    return {expression} if signal in expression.free_symbols else set()


def thresholds(entries: Sequence[sp.Expr], signal: sp.Symbol) -> set[sp.Expr]:
    """The signal values at which an entry jumps or has a kink, and perhaps a few more."""
    edges = set()
    for gap in gaps(sp.Tuple(*entries)):
        for branch in _branches(gap, signal):
            polynomial = branch.as_poly(signal)
            if polynomial is None or polynomial.degree() > 2:
                raise InputError(
                    f"cannot locate the threshold {gap} = 0; write each threshold as a linear or "
                    f"quadratic function of {signal}."
                )
            edges |= {root for root in sp.roots(polynomial) if root.is_real is not False}
    return edges


def _between(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    if low is -sp.oo:
        return sp.S.Zero if high is sp.oo else high - 1
    return low + 1 if high is sp.oo else (low + high) / 2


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
