"""The quantum Fokker-Planck equation: its moments where they close, and its fast-filter limit."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    compose,
    identity,
    independent,
    kernel,
    section,
    shifted,
    transpose,
)
from ..budget import step
from ..errors import InputError, NoClosedFormError, several_steady_states
from ..forms.closed_form import ClosedForm
from ..models import FilteredFeedback
from ..models.diffusive import thresholds
from ..models.instruments import spectral_projectors
from ..models.record import expressions
from ..operators import as_count, as_operator
from .chains import Chain
from .space import Space
from .states import HIGHEST_ORDER, State

_SPARE_DEGREES = 6
_DUMMY = sp.Dummy("y", real=True, dummy_index=2)


class FokkerPlanck(NamedTuple):
    """∂ϱ/∂t = local·ϱ - ∂(drift·ϱ)/∂y + ∂²(diffusion·ϱ)/∂y², column-stacked."""

    local: sp.ImmutableMatrix
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    signal: sp.Symbol

    @property
    def equation(self) -> sp.Eq:
        """The equation for the entries ϱ_ij(y, t), as SymPy functions."""
        y, t = self.signal, sp.Symbol("t" if self.signal.name != "t" else "s", real=True)
        d = sp.sqrt(self.local.rows)
        state = sp.Matrix(
            [sp.Function(f"varrho_{k % d}{k // d}")(y, t) for k in range(self.local.rows)]
        )
        right = (
            self.local * state - (self.drift * state).diff(y) + (self.diffusion * state).diff(y, 2)
        )
        return sp.Eq(state.diff(t).as_immutable(), right.as_immutable(), evaluate=False)


def coefficients(space: Space, model: FilteredFeedback) -> tuple[Matrix, Matrix, Frac]:
    """The local, drift and diffusion terms, column-stacked."""
    field = space.field
    strength, bandwidth = field(model.strength), field(model.bandwidth)
    dephasing = space.liouvillian(sp.zeros(model.dimension), [model.measured])
    local = add(
        [(1, space.liouvillian(model.hamiltonian, model.unmonitored)), (strength, dephasing)]
    )
    pull = space.two_sided(space.operator(model.measured))
    drift = add(
        [
            (bandwidth / 2, pull),
            (-bandwidth * field(model.signal), identity(field, range(space.size))),
        ]
    )
    return local, drift, bandwidth * bandwidth / (strength * 8)


class FilteredSteadyState:
    """Exact averages of the quantum Fokker-Planck equation, where its moment equations close."""

    def __init__(self, model: FilteredFeedback) -> None:
        self._model, self._space = model, Space(model.dimension, model)
        space = self._space
        local, drift, self._diffusion = coefficients(space, model)
        self._local, self._drift = (
            {f: transpose(m) for f, m in space.separate_matrix(space.real(x), model.signal).items()}
            for x in (local, drift)
        )

    def _open_hierarchy(self) -> NoClosedFormError:
        return NoClosedFormError(
            "the moment equations do not close for this quantity, so it has no exact closed form. "
            "Use .fast_filter() for a large bandwidth, or fs.numeric.steady_state."
        )

    def _degree(self, function: sp.Expr) -> int:
        base, exponent = function.as_base_exp()
        if function != 1 and not (
            base == self._model.signal and exponent.is_Integer and exponent > 0
        ):
            raise self._open_hierarchy()
        return 0 if function == 1 else int(exponent)

    def _rate_of_change(self, average: Vector) -> Vector:
        """d/dt of an average Σ_n ∫ y^n a_n·ϱ(y) dy, as an average of the same kind."""
        size = self._space.size
        terms: list[tuple[Frac | int, Vector]] = []
        for n in {index // size for index in average}:
            row = section(average, n * size, size)
            for scale, level, parts in ((1, n, self._local), (n, n - 1, self._drift)):
                for function, matrix in parts.items():
                    if scale and (image := apply(matrix, row)):
                        terms.append(
                            (scale, shifted(image, (level + self._degree(function)) * size))
                        )
            terms.append((self._diffusion * (n * (n - 1)), shifted(row, (n - 2) * size)))
        return combine(terms)

    def _average(self, average: Vector) -> Frac:
        """Differentiate until the results are linearly dependent; in a steady state they vanish."""
        space, field = self._space, self._space.field
        chain = [space.trace, average]
        top = max(average, default=0) + _SPARE_DEGREES * space.size
        while len(independent(field, chain)[0]) == len(chain):
            chain.append(self._rate_of_change(chain[-1]))
            if max(chain[-1], default=0) > top:
                raise self._open_hierarchy()
        rows = list(transpose(dict(enumerate(chain))).values())
        (relation,) = kernel(field, rows, list(range(len(chain))))
        if 1 not in relation:
            raise several_steady_states(2, at_least=True)
        return -relation.get(0, field.zero) / relation[1]

    def expect(self, operator: Any) -> ClosedForm:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may be a polynomial in the signal."""
        space = self._space
        real: list[tuple[Frac, Vector]] = []
        imaginary: list[tuple[Frac, Vector]] = []
        with step("closing the moment equations"):
            for index, entry in space.functional(operator).items():
                for function, constant in space.separate(entry, self._model.signal).items():
                    place = index + space.size * self._degree(function)
                    for terms, part in zip((real, imaginary), constant.parts()):
                        terms.append((part, {place: space.field.one}))
            return space.form(
                self._average(combine(real)) + self._average(combine(imaginary)) * space.field.i
            )

    @cached_property
    def rho(self) -> ClosedForm:
        """The unconditional state."""
        space = self._space
        with step("closing the moment equations"):
            entries = {
                index: self._average({index: space.field.one}) for index in range(space.size)
            }
            return space.form(space.matrix_tree(entries))

    def memory_moment(self, n: int) -> ClosedForm:
        """<y^n> of the signal."""
        power = self._model.signal ** as_count(n, "n", 0, HIGHEST_ORDER)
        return self.expect(power * sp.eye(self._model.dimension))

    def fast_filter(self) -> FastFilterState:
        """The limit of a filter much faster than the system, at fixed strength/bandwidth."""
        with step("averaging over the signal"):
            return FastFilterState(self._model)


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
            far = [
                abs(entry.subs(y, sign * 10**k).subs(dict.fromkeys(entry.free_symbols, 0.37)))
                for sign in (1, -1)
                for k in (3, 6)
            ]
            if far[1] > 2 * far[0] + 1e-9 or far[3] > 2 * far[2] + 1e-9:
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
                0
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

    def decided(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Abs):
            return node.args[0] * sp.sign(node.args[0].subs(y, inside))
        if isinstance(node, (sp.Max, sp.Min)):
            return next((x for x in node.args if x.subs(y, inside) == node.subs(y, inside)), node)
        return node.subs(y, inside)

    kinds = (sp.Heaviside, sp.sign, sp.Abs, sp.Max, sp.Min, sp.core.relational.Relational)
    return operator.applyfunc(
        lambda x: x.replace(lambda n: isinstance(n, kinds) and n.has(y), decided)
    )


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
