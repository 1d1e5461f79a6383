"""Where a model with steps has a solution.

The solver takes each step for a variable of its own, so one formula covers all regimes. But where
a step switches a process off, the model may have several steady states or none, and the formula,
in which that step may have cancelled, would not show it. So each regime is tried by itself.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy as sp

from ..algebra.nodes import postorder
from ..algebra.signs import Signs, inequality, sign_cases
from ..algebra.switches import is_switch, resolved
from ..errors import FeedbackError, InputError, SteadyStateError
from ..forms.sampling import points, scales
from ..models import Model
from ..models.model import lower
from ..models.record import mapped
from ..problems import Problem


def where_solvable(model: Model, solve: Callable[[Problem], object]) -> list[sp.Basic]:
    """Conditions that rule out each regime in which ``solve`` raises SteadyStateError."""
    problem = lower(model)
    stepped = [x for x in problem.entries if not x.is_Atom and any(map(is_switch, postorder(x)))]
    if not stepped:
        return []
    entries = sp.Tuple(*sorted(stepped, key=sp.default_sort_key))
    conditions: list[sp.Basic] = []
    failure: FeedbackError | None = None
    for assumed in sign_cases(
        entries, model.conditions, set(model.symbols), set(problem.variables)
    ):
        signs = Signs(model.conditions, assumed)
        try:
            solve(lower(mapped(model, partial(_in_regime, signs))))
        except InputError:
            continue  # The model's own conditions rule this regime out.
        except SteadyStateError as error:
            failure = error
            conditions.append(sp.Or(*(inequality(gap, -sign) for gap, sign in assumed.items())))
    everywhere = [*model.conditions, *conditions]
    if failure and next(points(model.symbols, everywhere, scales=scales(stepped)), None) is None:
        raise failure
    return conditions


def _in_regime(signs: Signs, entry: sp.Basic) -> sp.Basic:
    if isinstance(entry, sp.MatrixBase):
        return entry.applyfunc(partial(_in_regime, signs))
    return resolved(entry, signs.of_gap)
