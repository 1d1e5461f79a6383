"""First passage of a charge, in closed form."""

from __future__ import annotations

from collections.abc import Hashable

from ..algebra.balls import Ball
from ..algebra.exponential import Flow
from ..algebra.linear import SingularError, Vector, dot
from ..boundary import public_symbolic
from ..budget import step
from ..errors import may_never_leave
from ..forms.closed_form import ClosedForm
from ..models import Model, checks
from ..models.model import lower_passage
from ..problems import Graph, Problem, Start
from ..results import FirstPassage
from .graph import GraphBalance
from .regimes import where_solvable
from .rounding import rests_on_rounding
from .solutions import Derived, Exact, exited


@public_symbolic
class _Escape(Derived):
    def __init__(self, graph: Problem, start: Start) -> None:
        assert isinstance(graph, Graph)
        self._balance = balance = GraphBalance(graph, start, may_end=True)
        super().__init__(graph, balance.space)
        self._flow = Flow(self.space.field, balance.term(0, 0, {}), balance.starts()[0])

    def _spent(self, n: int) -> Vector:
        try:
            return self._flow.endless_moments(n)[n]
        except SingularError:
            raise may_never_leave() from None

    def mean_time(self) -> Ball:
        field = self.space.field
        return field.value(dot(field, self._balance.left, self._spent(0)))

    def weight(self, sides: list[str], n: int) -> Exact:
        with step("deriving first-passage moments"):
            left = exited(self._balance, self._spent(n))
            return Exact(self, self.space.field.total(left[side] for side in sides))


def _escape(model: Model, start: Start) -> _Escape:
    graph = lower_passage(model)
    found = _Escape(graph, start)
    found.space.regimes = where_solvable(model, lambda regime: _Escape(regime, start).mean_time())
    if found.space.is_rounded and rests_on_rounding(
        found.mean_time(), lambda: _Escape(graph, start).mean_time()
    ):
        raise may_never_leave()
    return found.made_by(_escape, model, start)


@public_symbolic
def first_passage(
    model: Model, rho0: checks.StateLike, *, memory: Hashable = None
) -> FirstPassage[ClosedForm]:
    """First-passage statistics from the state ``rho0`` and the charge ``memory`` (default 0).

    With G the generator on the window, <T^n> = n! Tr[(-G)^{-n} ϱ_0] when every run is absorbed.

    >>> example = fs.gallery.third_photon()
    >>> fs.first_passage(example.model, example.levels.ket("g")).probability("upper")
    1
    """
    start = Start(checks.as_state(rho0, lower_passage(model).dimension), memory)
    return FirstPassage(_escape(model, start))
