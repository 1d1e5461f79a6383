"""The quantum Fokker-Planck equation, and its moments where they close."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import NoReturn

import sympy as sp

from ..algebra.field import Frac
from ..algebra.linear import (
    Matrix,
    Vector,
    add,
    apply,
    combine,
    dot,
    identity,
    section,
    shifted,
    transpose,
)
from ..boundary import public_symbolic
from ..budget import step
from ..errors import NoClosedFormError, several_steady_states
from ..forms.closed_form import ClosedForm
from ..models import checks
from ..problems import Diffusion, Start
from . import flows, fourier
from .correlations import multiplication
from .fast_filter import FastFilter
from .regression import by_parts, closed_chain
from .solutions import Derived, as_time, numeric_only, refuse_frozen
from .space import Space

_SPARE_DEGREES = 6


def coefficients(space: Space, problem: Diffusion) -> tuple[Matrix, Matrix, Frac]:
    """The local, drift and diffusion terms, column-stacked."""
    field = space.field
    strength, bandwidth = field(problem.strength), field(problem.bandwidth)
    dephasing = space.liouvillian(sp.zeros(problem.dimension), [problem.measured])
    local = add(
        [(1, space.liouvillian(problem.hamiltonian, problem.unmonitored)), (strength, dephasing)]
    )
    pull = space.two_sided(space.operator(problem.measured))
    drift = add(
        [
            (bandwidth / 2, pull),
            (-bandwidth * field(problem.signal), identity(field, range(space.size))),
        ]
    )
    return local, drift, bandwidth * bandwidth / (strength * 8)


@public_symbolic
class Moments(Derived):
    """Exact averages of the quantum Fokker-Planck equation, where its moment equations close."""

    problem: Diffusion
    error = 0.0

    def __init__(self, problem: Diffusion, start: Start) -> None:
        super().__init__(problem, space := Space(problem.dimension, problem))
        self.signal, self._rho0 = problem.signal, start.rho
        self._signal0 = checks.as_real(0 if start.memory is None else start.memory, "memory")
        local, drift, self._diffusion = coefficients(space, problem)
        self._local, self._drift = (self._on_averages(space.real(x)) for x in (local, drift))

    def _on_averages(self, matrix: Matrix) -> dict[sp.Expr, Matrix]:
        """A map of states, transposed, for each function of the signal that it holds."""
        return {f: transpose(m) for f, m in self.space.separate_matrix(matrix, self.signal).items()}

    def _open_hierarchy(self) -> NoClosedFormError:
        return NoClosedFormError(
            "the moment equations do not close for this quantity, so it has no exact closed form. "
            "Use .fast_filter() for a large bandwidth, or fs.numeric.steady_state."
        )

    def _degree(self, function: sp.Expr) -> int:
        base, exponent = function.as_base_exp()
        if function != 1 and not (base == self.signal and exponent.is_Integer and exponent > 0):
            raise self._open_hierarchy()
        return 0 if function == 1 else int(exponent)

    def _after(self, parts: dict[sp.Expr, Matrix], average: Vector) -> Vector:
        """The average that is found after a map has acted, as one over the state before it."""
        size = self.space.size
        return combine(
            (1, shifted(image, (n + self._degree(function)) * size))
            for n in {index // size for index in average}
            for function, matrix in parts.items()
            if (image := apply(matrix, section(average, n * size, size)))
        )

    def _rate_of_change(self, average: Vector) -> Vector:
        """d/dt of an average Σ_n ∫ y^n a_n·ϱ(y) dy, as an average of the same kind."""
        size = self.space.size
        terms: list[tuple[Frac | int, Vector]] = []
        for n in {index // size for index in average}:
            row = section(average, n * size, size)
            terms.append((1, self._after(self._local, shifted(row, n * size))))
            if n:
                terms.append((n, self._after(self._drift, shifted(row, (n - 1) * size))))
            terms.append((self._diffusion * (n * (n - 1)), shifted(row, (n - 2) * size)))
        return combine(terms)

    def _closed(self, *known: Vector) -> tuple[list[Vector], Vector]:
        """These averages and the last one's derivatives, up to a linear relation among them."""
        top = max(known[-1], default=0) + _SPARE_DEGREES * self.space.size

        def derivative(average: Vector) -> Vector:
            if max(found := self._rate_of_change(average), default=0) > top:
                raise self._open_hierarchy()
            return found

        return closed_chain(self.space.field, known, derivative)

    def _average(self, average: Vector) -> Frac:
        """In a steady state, the derivatives in the relation vanish."""
        space, field = self.space, self.space.field
        chain, relation = self._closed(space.trace, average)
        if 1 in relation:
            return -relation.get(0, field.zero) / relation[1]
        if self._rho0 is None:
            raise several_steady_states(2, at_least=True)
        # The relation is then the derivative of a conserved sum, whose other terms average to 0.
        rho, first, size = space.state(self._rho0), min(relation), space.size
        powers = range(max(map(max, chain[1:-1])) // size + 1)
        start = combine((field(self._signal0**n), shifted(rho, n * size)) for n in powers)
        conserved = combine((c, chain[k - 1]) for k, c in relation.items())
        if first != 2:
            raise self._open_hierarchy()
        return dot(field, conserved, start) / relation[2]

    def _row(self, operator: object) -> Vector:
        """The average ∫ Tr[operator(y) ϱ(y)] dy, of an operator that is a polynomial in y."""
        space = self.space
        return combine(
            (constant, {index + space.size * self._degree(function): space.field.one})
            for index, entry in space.functional(operator).items()
            for function, constant in space.separate(entry, self.signal).items()
        )

    def expect(self, operator: object) -> ClosedForm:
        with step("closing the moment equations"):
            return self.space.form(by_parts(self.space.field, self._average, self._row(operator)))

    def _transform(self, a: sp.ImmutableMatrix, b: sp.ImmutableMatrix) -> fourier.Transform:
        """∫dt e^{-st} <a(t) b(0)>, which obeys the same relation as <a> does."""
        field, kick = self.space.field, self._on_averages(multiplication(self.space, b))

        def transform(average: Vector) -> Frac:
            chain, relation = self._closed(average)
            start = [
                by_parts(self.space.field, self._average, self._after(kick, x)) for x in chain[:-1]
            ]
            return fourier.from_derivatives(field, relation, start)

        return fourier.Transform(by_parts(field, transform, self._row(a)), field.one)

    def correlation(self, a: object, b: object, t: object) -> ClosedForm:
        space, time = self.space, as_time(t, "t")
        operators = self.problem.hamiltonian, self.problem.measured, *self.problem.unmonitored
        refuse_frozen(time, "t", {*self.problem.symbols, self.signal}, operators)
        with step("closing the moment equations"):
            transform = self._transform(space.observable(a, "a"), space.observable(b, "b"))
            return fourier.in_time(space, transform, time)

    def emission_spectrum(self, operator: object, omega: object) -> ClosedForm:
        space, matrix = self.space, self.space.observable(operator)
        frequency = fourier.as_frequency(space, omega)
        with step("closing the moment equations"):
            transform = self._transform(matrix.H, matrix)
            return fourier.spectrum(space, transform, space.field.zero, frequency)

    def signal_spectrum(self, omega: object) -> ClosedForm:
        return self.emission_spectrum(self.signal * sp.eye(self.space.dimension), omega)

    @cached_property
    def _rho(self) -> ClosedForm:
        space = self.space
        with step("closing the moment equations"):
            entries = {
                index: self._average({index: space.field.one}) for index in range(space.size)
            }
            return space.form(space.matrix_tree(entries))

    def rho(self) -> ClosedForm:
        return self._rho

    def density(self, signal: sp.Expr) -> NoReturn:
        numeric_only("the signal's density")

    def relaxation_rates(self, count: int | None) -> NoReturn:
        numeric_only("a relaxation rate of filtered feedback")

    def flow(self, operator: object, label: Hashable) -> ClosedForm:
        return flows.filtered_flow(self, operator, label)

    def fast_filter(self) -> FastFilter:
        with step("averaging over the signal"):
            return FastFilter(self.problem, Start(self._rho0)).made_by(Moments.fast_filter, self)
