"""Every limit, series, root and optimum agrees with high-precision values where it claims to."""

import mpmath
import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.forms.formulas import (
    DIGITS,
    a,
    attempt,
    parameter_points,
    random_form,
    reference,
    value_of,
    x,
)

TINY = sp.Rational(1, 10**30)


def limit_checks(seed, spoil=0):
    rng, variable, expr = random_form(seed)
    place = rng.choice([sp.S.Zero, sp.S.Zero, sp.oo, sp.oo, a, sp.S.One])
    side = 1 if place is sp.oo or (place == 0 and variable == x) else rng.choice([1, -1])
    found = attempt(lambda: fs.ClosedForm(expr).limit(variable, place, "+-"[side < 0]))
    for point in parameter_points(rng) if found is not None else ():
        distances = (TINY**2, TINY**4)
        spots = [1 / h if place is sp.oo else place.subs(point) + side * h for h in distances]
        near, nearer = (reference(expr)({**point, variable: spot}) for spot in spots)
        if (value := value_of(found, point)) is None or None in (near, nearer):
            continue
        with mpmath.workdps(DIGITS):
            if mpmath.isinf(value):
                yield nearer * value > 0 and abs(nearer) > 1.0001 * abs(near) and not spoil
            else:
                gap, before = abs(nearer - value - spoil), abs(near - value - spoil)
                yield gap < 1e-25 * max(abs(value), 1) or gap < 0.9 * before


def series_checks(seed, spoil=0):
    rng, variable, expr = random_form(seed)
    place = rng.choice([sp.S.Zero, sp.S.Zero, sp.oo, sp.S.One])
    found = attempt(lambda: fs.ClosedForm(expr).series(variable, place, 3))
    for point in parameter_points(rng) if found is not None else ():
        side = 1 if place == 0 and variable == x else rng.choice([1, -1])
        errors = []
        for h in (TINY, TINY**2):
            there = {**point, variable: 1 / h if place is sp.oo else place + side * h}
            true, value = reference(expr)(there), attempt(lambda p=there: found.evalf(p, 380))
            with mpmath.workdps(DIGITS):
                errors += [] if None in (true, value) else [abs(true - value - spoil)]
        if len(errors) == 2:
            # The remainder falls as the third power of the distance, logarithms aside.
            yield errors[1] <= errors[0] * 1e-85 or errors[1] < 1e-200 * max(abs(true), 1)


def grid(variable):
    sizes = np.concatenate([np.geomspace(1e-3, 1e4, 40), np.linspace(0.05, 6, 40)])
    return [sp.Rational(s) for s in (sizes if variable == x else [*sizes, *-sizes])]


def root_checks(seed, spoil=0):
    rng, variable, expr = random_form(seed, depth=2)
    level = rng.choice([sp.S.Half, a, sp.S.Zero])
    found = attempt(lambda: fs.ClosedForm(expr).solve(level, variable))
    gap = reference(expr - level)
    for point in parameter_points(rng) if found is not None else ():
        if (root := value_of(found, point)) is not None:
            with mpmath.workdps(DIGITS):
                residual = gap({**point, variable: sp.Rational(str(root + spoil))})
                in_range = not root.imag and (root >= 0 or variable != x)
                yield in_range and (residual is None or abs(residual) < 1e-40)


def optimum_checks(seed, spoil=0):
    rng, variable, expr = random_form(seed, depth=2)
    found, height = attempt(lambda: fs.ClosedForm(expr).argmax(variable)), reference(expr)
    for point in parameter_points(rng) if found is not None else ():
        if value_of(found, point) is None:
            continue
        place = found.expr.subs(point) + spoil
        best = height({**point, variable: place})
        best = height({**point, variable: place + TINY}) if best is None else best
        others = [h for s in grid(variable) if (h := height({**point, variable: s})) is not None]
        yield best is not None and max(others) <= best + 1e-12 * max(abs(best), 1e-9)


CHECKS = [limit_checks, series_checks, root_checks, optimum_checks]


@pytest.mark.parametrize("checks", CHECKS, ids=lambda checks: checks.__name__)
def test_results_agree_with_high_precision_values(checks):
    outcomes = {seed: list(checks(seed)) for seed in range(60)}
    assert [seed for seed, found in outcomes.items() if not all(found)] == []
    # Refusing everything would pass too.
    assert sum(map(bool, outcomes.values())) >= 12


@pytest.mark.parametrize("checks", CHECKS, ids=lambda checks: checks.__name__)
def test_the_checks_reject_a_spoiled_result(checks):
    assert not all(agrees for seed in range(60) for agrees in checks(seed, spoil=1))
