"""The quantum Fokker-Planck equation, and its moments where they close."""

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
from ..models import FilteredFeedback
from ..operators import as_count
from .fast_filter import FastFilterState
from .space import Space
from .states import HIGHEST_ORDER, Solution

_SPARE_DEGREES = 6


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


@public_symbolic
class FilteredSteadyState(Solution):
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
            return FastFilterState(self._model)._made_by(FilteredSteadyState.fast_filter, self)
