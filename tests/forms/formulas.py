"""Random formulas with steps, kinks, roots and exponentials, and their values from mpmath alone."""

import random

import mpmath
import sympy as sp

import feedbacksym as fs

x, a = sp.symbols("x a", positive=True)
y, b = sp.symbols("y b", real=True)
DIGITS = 400


def formula(rng, variable, depth=3, tame=False):
    """With ``tame`` it grows no faster than a power, so that it may go into an exponent."""
    if depth == 0 or rng.random() < 0.1:
        return rng.choice([variable] * 5 + [a, b, b, b - 20, sp.S.One, sp.Integer(2), variable - a])
    u, v = (formula(rng, variable, depth - 1, tame) for _ in range(2))
    inner = formula(rng, variable, depth - 1, tame=True)
    options = [u + v, u - v, u * v, u + v, u * v, u / v if v != 0 else u, 1 / (1 + u**2)]
    options += [sp.sqrt(u**2 + v**2), sp.Abs(u, evaluate=False), sp.Heaviside(u) * v, sp.atan(u)]
    options += [sp.log(1 + u**2), sp.Max(u, v, evaluate=False), sp.tanh(inner)]
    options += (
        [] if tame else [sp.exp(inner), sp.exp(-inner), 1 / (1 + sp.exp(inner)), sp.cos(inner)]
    )
    return rng.choice(options)


def random_form(seed, depth=3):
    rng = random.Random(seed)
    variable = rng.choice([x, y])
    while True:
        try:
            expr = formula(rng, variable, depth)
        except (ValueError, TypeError):
            continue
        if variable in expr.free_symbols and not expr.has(sp.zoo, sp.nan, sp.I):
            return rng, variable, expr


def parameter_points(rng):
    for sign in (1, -1, 1, -1):
        size = rng.choice([1, 1, 7, 53])
        yield {
            a: sp.Rational(rng.randint(101, 900), 337),
            b: sign * size * sp.Rational(rng.randint(101, 900), 331),
        }


def reference(expr):
    """A function of {symbol: exact number}; None where the formula has no real value."""
    symbols = [x, y, a, b]
    step = {"Heaviside": lambda u, half=0.5: (1 + mpmath.sign(u)) / 2}
    function = sp.lambdify(symbols, expr, [step, "mpmath"])

    def at(point):
        with mpmath.workdps(DIGITS):
            numbers = [mpmath.mpmathify(sp.N(point.get(s, 1), DIGITS)) for s in symbols]
            try:
                value = mpmath.mpmathify(function(*numbers))
            except (ZeroDivisionError, TypeError):
                return None
            return None if value.imag or mpmath.isnan(value) else value.real

    return at


def refused(error):
    """Whether it is a refusal, as opposed to a fault that the last safety net caught."""
    return isinstance(error, fs.FeedbackError) and "unexpectedly" not in str(error)


def attempt(call):
    try:
        return call()
    except fs.FeedbackError as error:
        if not refused(error):
            raise
    return None


def value_of(form, point):
    """None outside the conditions; ±inf for a limit that is infinite."""
    there = attempt(lambda: form.subs({s: v for s, v in point.items() if s in (a, b)}))
    if there is not None and there.expr.is_infinite:
        return mpmath.mpf(float(there.expr))
    return attempt(lambda: form.evalf(point, digits=120))
