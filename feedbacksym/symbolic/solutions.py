"""Solutions in closed form, as the result classes ask them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from typing import NoReturn, Self, TypeVar

import sympy as sp

from ..algebra.field import Frac
from ..algebra.functions import TooLongError
from ..algebra.linear import Vector, bounded, combine, dot
from ..algebra.nodes import differentiate, power, product
from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError, NoClosedFormError
from ..forms.closed_form import ClosedForm
from ..forms.steps import told
from ..models import Model, checks
from ..models.model import formulas
from ..operators import as_scalar, from_entries
from ..problems import Graph, Problem
from .graph import GraphBalance
from .information import Information, NotSplitError, mutual_information
from .space import Space
from .stepwise import Stepwise

_Answer = TypeVar("_Answer")
Steps = Callable[[Stepwise], sp.Expr]


def numeric_only(what: str, call: str = "fs.numeric.steady_state") -> NoReturn:
    raise NoClosedFormError(f"{what} is not derived in closed form; use {call}.")


class Derived:
    """It is pickled as the call that made it, since FLINT's polynomials cannot be."""

    stepwise: Stepwise | None = None
    numeric_call = "fs.numeric.steady_state"

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space

    @property
    def graph(self) -> Graph:
        assert isinstance(self.problem, Graph)
        return self.problem

    def form(self, value: Frac | sp.Basic) -> ClosedForm:
        return self.space.form(value)

    def retold(self, value: Frac, steps: Steps | None, current: Frac | None = None) -> ClosedForm:
        """The value, which may come to be read in steps, or through the current."""
        mean = (self.space.tree(current) or None) if current else None
        return self.form(self._with_steps(self.space.tree(value), steps, mean))

    def _with_steps(
        self, tree: sp.Expr, steps: Steps | None, current: sp.Expr | None = None
    ) -> sp.Expr:
        if steps and self.stepwise:
            return told(tree, self.space.field.later(partial(steps, self.stepwise)), current)
        return told(tree, None, current)

    def each(self, given: object, answer: Callable[[object], _Answer]) -> _Answer:
        return answer(given)

    def rho(self) -> ClosedForm:
        raise NotImplementedError

    def _state(self) -> Vector:
        """The real coordinates of the density matrix, up to a factor."""
        space, entries = self.space, self.rho()._raw.todok().items()
        return space.coordinates({i + space.dimension * j: space.field(x) for (i, j), x in entries})

    def _from_eigenvalues(self, member: str, derive: Callable[[], sp.Expr]) -> ClosedForm:
        with step(f"deriving the {member.replace('_', ' ')}"):
            try:
                return self.form(derive())
            except (NotSplitError, TooLongError):
                raise NoClosedFormError(
                    f"{member} needs the roots of a polynomial that was not found to split into "
                    f"linear and quadratic factors; use {self.numeric_call}(...).{member}()."
                ) from None

    @public_symbolic
    def purity(self) -> ClosedForm:
        with step("deriving the purity"):
            return self.form(Information(self.space, self._state()).purity())

    @public_symbolic
    def entropy(self) -> ClosedForm:
        return self._from_eigenvalues(
            "entropy", lambda: Information(self.space, self._state()).entropy()
        )

    @public_symbolic
    def concurrence(self) -> ClosedForm:
        return self._from_eigenvalues(
            "concurrence", lambda: Information(self.space, self._state()).concurrence()
        )

    def _by_memory(self) -> Iterable[Vector]:
        """The state for each value of the memory, up to a common factor."""
        numeric_only("the mutual information", self.numeric_call)

    @public_symbolic
    def mutual_information(self) -> ClosedForm:
        return self._from_eigenvalues(
            "mutual_information", lambda: mutual_information(self.space, self._by_memory())
        )

    def made_by(self, function: Callable[..., Derived], *arguments: object) -> Self:
        self._call = partial(function, *arguments)
        return self

    def __reduce__(self) -> tuple[Callable[..., Derived], tuple[Callable[[], Derived]]]:
        return call, (self._call,)


@public_symbolic
@dataclass
class Exact:
    """A Number."""

    owner: Derived
    number: Frac
    steps: Steps | None = None
    current: Frac | None = None  # of the same charge, if this is a higher cumulant

    def value(self) -> ClosedForm:
        return self.owner.retold(self.number, self.steps, self.current)

    def vanishes(self) -> bool:
        return self.owner.space.field.vanishes(self.number.num)

    def over(self, other: Exact) -> ClosedForm:
        space, top, bottom = self.owner.space, self.steps, other.steps

        def steps(solver: Stepwise) -> sp.Expr:
            assert top and bottom
            return product(top(solver), power(bottom(solver), -1))

        with step("dividing two results"):
            ratio = bounded(space.field, self.number) / bounded(space.field, other.number)
            return self.owner.retold(ratio, top and steps, other.number)


@public_symbolic
@dataclass
class Block:
    """A Density: these real coordinates over ``scale``."""

    owner: Derived
    vector: Vector
    scale: Frac | int = 1

    def matrix(self) -> ClosedForm:
        with step("writing a state"):
            return self.owner.form(self.owner.space.matrix_tree(self.vector, self.scale))

    def trace(self) -> ClosedForm:
        space = self.owner.space
        return self.owner.form(space.ratio(space.trace_of(self.vector), self.scale))

    def normalised(self) -> ClosedForm | None:
        trace = self.owner.space.trace_of(self.vector)
        return Block(self.owner, self.vector, trace).matrix() if trace else None


@public_symbolic
class StateSolution(Derived):
    is_transform = False

    def __init__(self, problem: Problem, space: Space, vector: Vector, normalise: bool) -> None:
        super().__init__(problem, space)
        self.vector = vector
        self.scale = space.trace_of(vector) if normalise else space.field.one

    @cached_property
    def _rho(self) -> ClosedForm:
        space, d = self.space, self.space.dimension

        def entry(i: int, j: int) -> Steps:
            return lambda solver: solver.average(
                space.functional(from_entries(d, d, {(j, i): sp.S.One}))
            )

        with step("writing a state"):
            entries = space.matrix_tree(self.vector, self.scale).todok()
            told_entries = {key: self._with_steps(x, entry(*key)) for key, x in entries.items()}
            return self.form(from_entries(d, d, told_entries))

    def rho(self) -> ClosedForm:
        return self._rho

    def _require_a_state(self) -> None:
        if self.is_transform:
            raise InputError(
                "a Laplace transform is no state, so it has no entropy, purity, concurrence or "
                "mutual information; use fs.evolve or fs.numeric.evolve."
            )

    def _state(self) -> Vector:
        self._require_a_state()
        return self.vector

    def expect(self, operator: object) -> ClosedForm:
        with step("taking an expectation value"):
            functional = self.space.functional(operator)
            value = self.space.ratio(dot(self.space.field, functional, self.vector), self.scale)
            return self.retold(value, lambda solver: solver.average(functional))


@public_symbolic
class ValuedSolution(StateSolution):
    """``outside`` is the probability that has left a window, by side."""

    values: Mapping[Hashable, Vector]
    outside: Mapping[str, Frac]
    possible: Collection[Hashable] | None

    @staticmethod
    def of(problem: Problem, space: Space, values: Mapping[Hashable, Vector]) -> ValuedSolution:
        solution = ValuedSolution(problem, space, combine((1, x) for x in values.values()), False)
        solution.values = solution.possible = values
        return solution

    def block(self, value: Hashable) -> Block:
        return Block(self, self.values.get(value, {}), self.scale)

    def _by_memory(self) -> Iterable[Vector]:
        self._require_a_state()
        return self.values.values()

    def power(self, n: int) -> ClosedForm:
        space = self.space
        total = space.field.total(
            space.field(as_scalar(y, "a memory value to average")) ** n * space.trace_of(block)
            for y, block in self.values.items()
        )
        return self.form(total / self.scale)

    def through(self, sides: list[str]) -> ClosedForm:
        return self.form(self.space.field.total(self.outside[side] for side in sides) / self.scale)


def exited(balance: GraphBalance, x: Vector) -> dict[str, Frac]:
    return {side: dot(balance.space.field, rates, x) for side, rates in balance.exits.items()}


def one_value(value: object, argument: str) -> object:
    """A time, a frequency or a counting field, of which a closed form takes no array."""
    if isinstance(value, ClosedForm):
        value = value._tree
    if isinstance(value, (list, tuple)) or getattr(value, "shape", ()) != ():
        raise InputError(
            f"{argument} must be a symbol or one number; for many, use .lambdify on the result."
        )
    return value


def as_time(value: object, argument: str) -> sp.Expr:
    return checks.as_duration(one_value(value, argument), argument)


def clock_reading(graph: Graph, value: object, argument: str) -> sp.Expr:
    time, nodes = as_time(value, argument), graph.nodes
    operators = [x for node in nodes if node.setting for x in node.setting.operators]
    operators += [x for node in nodes for branch in node.then for x in branch.kraus]
    # A stage's duration may set its drive as well, as for a π pulse.
    durations = {symbol for node in nodes for symbol in node.duration.free_symbols}
    refuse_frozen(time, argument, set(graph.symbols) - durations, operators)
    return time


def check_not_frozen(model: Model, time: sp.Expr, argument: str) -> None:
    operators = (part for *_, part in formulas(model) if part.is_Matrix)
    refuse_frozen(time, argument, set(model.symbols), operators)


def refuse_frozen(
    time: sp.Expr, argument: str, symbols: set[sp.Symbol], operators: Iterable[sp.MatrixBase]
) -> None:
    """Refuse a time that is also a parameter of the operators, which would stay frozen in it. A
    time such as π/Ω is not meant."""
    suspects = {s for s in time.free_symbols & symbols if not differentiate(time, s).free_symbols}
    for operator in operators if suspects else ():
        for symbol in sorted(suspects & operator.free_symbols, key=str):
            raise InputError(
                f"{argument}: {symbol} is also a parameter of the model's operators, where it "
                f"would stay constant. For operators that change in time, write a Stage(..., "
                f"clock={symbol}); otherwise give {argument} a symbol of its own."
            )
