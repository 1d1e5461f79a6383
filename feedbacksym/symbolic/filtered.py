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
    independent,
    kernel,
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
from . import flows
from .fast_filter import FastFilter
from .solutions import Derived, numeric_only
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
        self._local, self._drift = (
            {
                f: transpose(m)
                for f, m in space.separate_matrix(space.real(x), problem.signal).items()
            }
            for x in (local, drift)
        )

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

    def _rate_of_change(self, average: Vector) -> Vector:
        """d/dt of an average Σ_n ∫ y^n a_n·ϱ(y) dy, as an average of the same kind."""
        size = self.space.size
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
        space, field = self.space, self.space.field
        chain = [space.trace, average]
        top = max(average, default=0) + _SPARE_DEGREES * space.size
        while len(independent(field, chain)[0]) == len(chain):
            chain.append(self._rate_of_change(chain[-1]))
            if max(chain[-1], default=0) > top:
                raise self._open_hierarchy()
        rows = list(transpose(dict(enumerate(chain))).values())
        (relation,) = kernel(field, rows, list(range(len(chain))))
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

    def expect(self, operator: object) -> ClosedForm:
        """∫ Tr[operator(y) ϱ(y)] dy; the operator may be a polynomial in the signal."""
        space = self.space
        real: list[tuple[Frac, Vector]] = []
        imaginary: list[tuple[Frac, Vector]] = []
        with step("closing the moment equations"):
            for index, entry in space.functional(operator).items():
                for function, constant in space.separate(entry, self.signal).items():
                    place = index + space.size * self._degree(function)
                    for terms, part in zip((real, imaginary), constant.parts()):
                        terms.append((part, {place: space.field.one}))
            return space.form(
                self._average(combine(real)) + self._average(combine(imaginary)) * space.field.i
            )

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
