"""Optima and solutions over two symbols at once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

import mpmath
import numpy as np
import sympy as sp

from ..algebra.evaluation import holds, real_value
from ..algebra.nodes import declared_sign, differentiate, product, size, substitute
from ..budget import checkpoint
from ..errors import EvaluationError, NoClosedFormError
from . import optima
from .angles import cycle_of
from .cases import Result
from .compiled import Compiled
from .contest import checked_numerically
from .elimination import Place, Unknowns, common_zeros, moved
from .sampling import Point, points, scales
from .substitution import substituted

_SAMPLES = 24
_DECADES = (0.5, 1, 0.5, 2, 1, 3)
_RESOLUTION = 1e-9
_FEWEST_SCANNED = 200  # points, for a scan to count
_LARGEST_COMPARED = 200  # nodes; for a larger formula, the first order that works is taken
_PROVED = "Proved: it is the global"
_Score = Callable[[Point], tuple[float, ...] | None]


def _results(unknowns: Unknowns, place: Place, *notes: str) -> dict[sp.Symbol, Result]:
    return {s: Result(x, place.conditions, notes) for s, x in zip(unknowns, place.values)}


def _numbers(place: Place, unknowns: Unknowns, sample: Point) -> Point | None:
    """The sample with the place's two numbers, if it is real and its conditions hold."""
    if not all(holds(condition, sample) for condition in place.conditions):
        return None
    found = [real_value(value, sample, 30) for value in place.values]
    if None in found:
        return None
    return {**sample, **{s: sp.Rational(str(x)) for s, x in zip(unknowns, found)}}


def _ranked(
    tree: sp.Expr,
    gaps: Sequence[sp.Expr],
    unknowns: Unknowns,
    conditions: Sequence[sp.Basic],
    score: _Score,
) -> list[Place]:
    """The common zeros that score best at some sample: the most often best, and shortest, first.

    ``tree`` gives the scales and the periods.
    """
    places = []
    for found in common_zeros(gaps, unknowns):
        needs = (*found.conditions, *moved(conditions, dict(zip(unknowns, found.values))))
        if sp.false not in needs:
            places.append(_principal(tree, unknowns, conditions, Place(found.values, needs)))
    others = tree.free_symbols.union(*(c.free_symbols for c in conditions)) - set(unknowns)
    given = [c for c in conditions if not c.free_symbols & set(unknowns)]
    wins, sizes = Counter[Place](), scales([sp.Tuple(*gaps)])
    # Where no sample has any zero, each is looked for inside its own conditions.
    for region in [given, *(place.conditions for place in places)] if places else []:
        for sample in islice(points(others, region, decades=_DECADES, scales=sizes), _SAMPLES):
            checkpoint()
            there = {p: x for p in places if (x := _numbers(p, unknowns, sample)) is not None}
            scores = {p: mark for p, point in there.items() if (mark := score(point)) is not None}
            wins.update(p for p, mark in scores.items() if mark == max(scores.values()))
        if wins:
            break
    return sorted(wins, key=lambda place: (-wins[place], _length(place)))


def _length(place: Place) -> int:
    return size(sp.Tuple(*place.values, *place.conditions))


def _rounded(number: sp.Expr | mpmath.mpf) -> float:
    """So that two ways to write one number tie."""
    return float(f"{float(number):.12g}")


def solution(
    gaps: Sequence[sp.Expr], unknowns: Unknowns, conditions: Sequence[sp.Basic]
) -> dict[sp.Symbol, Result]:
    def nearness(point: Point) -> tuple[float, ...]:
        x, y = (_rounded(point[symbol]) for symbol in unknowns)
        is_excluded = any(point[symbol] == 0 and symbol.is_nonzero for symbol in unknowns)
        return -is_excluded, -abs(x), -abs(y), x, y

    first, second = unknowns
    # It repeats only where both do.
    both = gaps[0] + product(sp.Dummy(real=True), gaps[1])
    if not (places := _ranked(both, gaps, unknowns, conditions, nearness)):
        raise NoClosedFormError(
            f"found no closed form for an isolated real solution in the ranges of {first} and "
            f"{second}. For numbers, give .lambdify(...) to scipy.optimize.root."
        )
    return _results(
        unknowns,
        places[0],
        f"Proved: these values of {first} and {second} solve both equations.",
        "There may be other solutions. Of those found in closed form, this one most often had "
        f"the {first} nearest to 0 at the points sampled.",
    )


def optimum(
    tree: sp.Expr, unknowns: Unknowns, conditions: Sequence[sp.Basic], sense: int
) -> dict[sp.Symbol, Result]:
    word = "maximum" if sense > 0 else "minimum"
    for place, is_proved, note in _nominees(tree, unknowns, conditions, sense):
        if is_proved:
            return _results(unknowns, place, note, f"{_PROVED} {word}.")
        if count := _scanned(tree, unknowns, conditions, sense, place):
            evidence = checked_numerically(count, f"it is the global {word}")
            return _results(unknowns, place, note, evidence)
    raise NoClosedFormError(
        f"found no closed form for the {word} in {unknowns[0]} and {unknowns[1]}, which may lie at "
        "infinity or depend on a sign. Use fs.numeric.maximize, or state signs, as in "
        "fs.ClosedForm(form, [Delta > 0])."
    )


def _nominees(
    tree: sp.Expr, unknowns: Unknowns, conditions: Sequence[sp.Basic], sense: int
) -> Iterator[tuple[Place, bool, str]]:
    """Each with whether it is proved to be the best, and how it was found."""
    nested = []
    for order in (1, -1):
        with suppress(NoClosedFormError, EvaluationError):
            inner, outer = unknowns[::order]
            place, is_proved, note = _nested(tree, inner, outer, conditions, sense)
            place = Place(place.values[::order], place.conditions)
            nested.append((_principal(tree, unknowns, conditions, place), is_proved, note))
            if set(place.conditions) <= set(conditions) and size(tree) > _LARGEST_COMPARED:
                yield nested.pop()
    yield from sorted(nested, key=lambda x: (len(x[0].conditions), not x[1], _length(x[0])))

    def height(point: Point) -> tuple[float, ...] | None:
        value = real_value(tree, point, 15)
        numbers = (point[symbol] for symbol in unknowns)
        return None if value is None else tuple(map(_rounded, (value * sense, *numbers)))

    slopes = [differentiate(tree, symbol) for symbol in unknowns]
    for place in _ranked(tree, slopes, unknowns, conditions, height):
        yield place, False, "Proved: both derivatives vanish there."


def _principal(
    tree: sp.Expr, unknowns: Unknowns, conditions: Sequence[sp.Basic], place: Place
) -> Place:
    values = list(place.values)
    for index, symbol in enumerate(unknowns):
        is_free = not any(symbol in condition.free_symbols for condition in conditions)
        cycle = cycle_of(tree, symbol) if is_free and values[index] != symbol else None
        if cycle and not cycle.rate.free_symbols & set(unknowns):
            values[index] = cycle.principal(values[index], place.conditions)
    return Place((values[0], values[1]), place.conditions)


def _nested(
    tree: sp.Expr, inner: sp.Symbol, outer: sp.Symbol, conditions: Sequence[sp.Basic], sense: int
) -> tuple[Place, bool, str]:
    """The best ``outer`` along the ridge of the best ``inner``."""
    ridge = optima.optimum(tree, inner, conditions, sense)
    crest = substituted(tree, {inner: ridge.value}, ridge.conditions)
    needs = [*ridge.conditions, *crest.conditions]
    # Where the ridge has a condition on the other symbol, nothing is known beyond it.
    is_proved = ridge.notes[-1].startswith(_PROVED) and not any(
        outer in c.free_symbols and c not in conditions for c in needs
    )
    if outer not in crest.value.free_symbols:
        note = f"With this {inner}, every value of {outer} does equally well."
        return Place((ridge.value, outer), tuple(needs)), is_proved, note
    peak = optima.optimum(crest.value, outer, needs, sense)
    there = substituted(ridge.value, {outer: peak.value}, peak.conditions)
    stated = (*peak.conditions, *there.conditions, *moved(needs, {outer: peak.value}))
    if sp.false in stated:
        raise NoClosedFormError("the optimum lies where the ridge ends.")
    kept = tuple(c for c in dict.fromkeys(stated) if c is not sp.true)
    note = f"It is the best {outer}, given the best {inner} for each."
    return (
        Place((there.value, peak.value), kept),
        is_proved and peak.notes[-1].startswith(_PROVED),
        note,
    )


def _scanned(
    tree: sp.Expr, unknowns: Unknowns, conditions: Sequence[sp.Basic], sense: int, place: Place
) -> int:
    """At how many samples a grid over both ranges has nothing better; 0 if any has."""
    free = [symbol for symbol, value in zip(unknowns, place.values) if symbol == value]
    stated = set().union(*(c.free_symbols for c in (*conditions, *place.conditions)))
    others = sorted((tree.free_symbols | stated) - set(unknowns), key=sp.default_sort_key)
    bounds = [c for c in conditions if c.free_symbols & set(unknowns)]
    function, count = Compiled(tree, [*others, *unknowns], bounds), 0
    drawn = points([*others, *free], place.conditions, decades=_DECADES, scales=scales([tree]))
    for sample in islice(drawn, _SAMPLES):
        point = _numbers(place, unknowns, sample)
        if point is None or (best := real_value(tree, point, 15)) is None:
            continue
        sizes = scales([substitute(tree, {s: sample[s] for s in others})])
        grid = np.meshgrid(*(_axis(s, float(point[s]), sizes.get(s, 1.0)) for s in unknowns))
        values, errors = function.estimate(
            *(float(sample[s]) for s in others), *(x.ravel() for x in grid)
        )
        lead, slack = sense * (values - float(best)), errors + _RESOLUTION * abs(float(best))
        if np.any(lead > slack):
            return 0
        count += int(np.count_nonzero(lead < -slack)) >= _FEWEST_SCANNED
    return count


def _axis(symbol: sp.Symbol, mark: float, unit: float) -> np.ndarray:
    """Dense about the nominee and the formula's own scale, and sparse over twelve decades."""
    sides = [sign] if (sign := declared_sign(symbol)) else [1, -1]
    spread = np.concatenate([np.geomspace(1e-6, 1e6, 37), np.linspace(0.1, 6.4, 28)])
    offsets = np.geomspace(1e-4, 3, 12) * (abs(mark) or unit)
    grid = np.concatenate([*(s * unit * spread for s in sides), mark + offsets, mark - offsets])
    return np.append(grid[np.isin(np.sign(grid), sides)], mark)
