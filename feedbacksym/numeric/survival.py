"""Steady states that only seem separate, since a chance such as e^{-γT} = e^{-1000} joins them.

No precision reaches that. But how many steady states there are does not depend on the size of the
rates, so they are counted again with each long stage's jumps weakened until nothing is rare.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
import sympy as sp

from ..errors import EvaluationError
from ..problems import Graph, Kraus, Node, Setting, Step, Steps
from .arithmetic import Arithmetic
from .balance import Balance

_Problem = TypeVar("_Problem", Graph, Steps)
_RARE = 25  # jumps, expected over all stages, past which a run without any is lost in floats
_COMMON = 3  # the same, once they are weakened


class _WeakStep(NamedTuple):
    outcomes: Mapping[Hashable, Kraus]
    hamiltonian: sp.ImmutableMatrix | None
    dissipators: tuple[sp.ImmutableMatrix, ...]
    duration: sp.Expr


def _rate(operators: Iterable[np.ndarray]) -> float:
    """A bound on that of the jumps out of any level."""
    return sum(float((abs(x) ** 2).sum(axis=-2).max()) for x in operators)


def _factor(jumps: float, count: int) -> sp.Expr:
    """For the jump operators of one of ``count`` stages, in which so many jumps are expected."""
    return sp.S.Half ** math.ceil(math.log2(max(jumps * count / _COMMON, 1)) / 2)


def weakened_graph(graph: Graph, numbers: Arithmetic) -> Graph | None:
    """None if nothing is rare."""

    @cache
    def expected(setting: Setting, begin: sp.Expr, duration: sp.Expr) -> float:
        length = numbers.real(duration)
        if setting.clock is None:
            return length * _rate(map(numbers.dense, setting.jumps))
        times = numbers.real(begin) + length * (np.arange(64) + 0.5) / 64
        return length * _rate(numbers.varying(x, setting.clock)(times) for x in setting.jumps)

    @cache
    def scaled(setting: Setting, factor: sp.Expr) -> Setting:
        channels = tuple(x._replace(operator=x.operator * factor) for x in setting.channels)
        hidden = tuple(x * factor for x in setting.unmonitored)
        return replace(setting, channels=channels, unmonitored=hidden)

    def weakened(position: int, node: Node) -> Node:
        if position not in jumps:
            return node
        return node._replace(setting=scaled(node.running, _factor(jumps[position], len(jumps))))

    finite = ((k, node) for k, node in enumerate(graph.nodes) if node.is_timed and node.then)
    jumps = {k: expected(node.running, node.begin, node.duration) for k, node in finite}
    if sum(jumps.values()) < _RARE:
        return None
    return replace(graph, nodes=tuple(weakened(*pair) for pair in enumerate(graph.nodes)))


def weakened_steps(steps: Steps, numbers: Arithmetic) -> Steps | None:
    """None if nothing is rare."""

    @cache
    def expected(step: Step) -> float:
        return numbers.real(step.duration) * _rate(map(numbers.dense, step.dissipators))

    @cache
    def weakened(step: Step) -> Step:
        factor = _factor(expected(step), len(used))
        dissipators = tuple(x * factor for x in step.dissipators)
        return _WeakStep(step.outcomes, step.hamiltonian, dissipators, step.duration)

    used = [step for step in map(steps.instrument, steps.positions) if step.dissipators]
    if sum(map(expected, used)) < _RARE:
        return None
    return replace(steps, instrument=lambda value: weakened(steps.instrument(value)))


def check_separate(
    solved: Balance,
    problem: _Problem,
    weaken: Callable[[_Problem, Arithmetic], _Problem | None],
    build: Callable[[_Problem, Arithmetic], Balance],
) -> None:
    if solved.kernel is None:
        return
    numbers, count = Arithmetic(solved.numbers.point, problem.dimension), solved.kernel.count
    if (weak := weaken(problem, numbers)) and build(weak, numbers).nullity(count) < count:
        raise EvaluationError(
            "the model's steady states are joined only by runs that last through a long stage with "
            "no jump, which is too rare for any precision. Use a closed form, or evolve for what "
            "holds until then; or make that stage endless, if it is meant never to run out."
        )
