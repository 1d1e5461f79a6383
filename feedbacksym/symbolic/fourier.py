"""From the Laplace transform of a correlation to the correlation itself, and to its spectrum."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import sympy as sp

from ..algebra.determinants import in_s
from ..algebra.exponential import Modes, at_zero
from ..algebra.field import Frac
from ..algebra.functions import LAPLACE, FunctionField
from ..algebra.linear import Vector
from ..algebra.nodes import (
    Named,
    is_root,
    power,
    product,
    rewrite,
    substitute,
    unwrap,
    written_size,
)
from ..algebra.polynomials import factor
from ..forms.closed_form import ClosedForm
from ..forms.parts import split
from ..forms.rearrange import full_length
from ..forms.shorten import opened, operation_count, over_roots, tidy
from ..forms.steps import told
from ..models import checks
from .solutions import one_value
from .space import Space

# Long results that depend on this one may be given names, unlike those that depend on LAPLACE.
SHIFT = sp.Dummy("s", positive=True, dummy_index=2)
_FREQUENCY = sp.Dummy("omega", real=True, dummy_index=3)
_LONGEST_APART, _LONGEST_LORENTZIAN = 300, 50  # terms
_LONGEST_INVERTED = 80  # terms
_LONGEST_OPENED = 20_000  # nodes, with all names written out
_LONGEST_MULTIPLIED = 100_000  # pairs of terms


class Transform(NamedTuple):
    """∫dt e^{-st} C(t) is ``factor`` × ``value``. The factor is real and free of s. It is kept
    apart because, with roots or sines in both, no factorisation could part them again."""

    value: Frac
    factor: Frac


def as_frequency(space: Space, value: object) -> sp.Expr:
    omega = checks.as_real(one_value(value, "omega"), "omega")
    checks.check_symbols({*space.symbols, *omega.free_symbols})
    return omega


def from_derivatives(field: FunctionField, relation: Vector, start: list[Frac]) -> Frac:
    """The transform of the C(t) that obeys Σ relation[k] C^(k) = 0, with C^(k)(0) = start[k]."""
    s, lead = field(LAPLACE), relation[max(relation)]
    monic = {k: _rationalised(field, c / lead) for k, c in relation.items()}
    terms = (c * s ** (k - 1 - j) * start[j] for k, c in monic.items() for j in range(k))
    return field.total(terms) / field.total(c * s**k for k, c in monic.items())


def _rationalised(field: FunctionField, value: Frac) -> Frac:
    """Shared factors may show only once the denominator is free of roots and sines."""
    cleared = value
    for index in reversed(field.squares):
        if field.degree(cleared.den, index):
            even, odd = field.split(cleared.den, index)
            partner = even - odd * field.variable(index)
            cleared = field.quotient(
                *(field.reduce(x * partner) for x in (cleared.num, cleared.den))
            )
    return min(value, cleared, key=len)


def _has_names(field: FunctionField, value: Frac) -> bool:
    return any(type(field.generators[index]) is Named for index in value.generators())


def _settling(field: FunctionField, transform: Transform) -> tuple[Frac, Transform]:
    """The value c at long times, and the transform of the rest: for N/sD, that is (N - cD)/sD."""
    s, value = field(LAPLACE), transform.value
    steady = at_zero(field, {0: value * s}).get(0, field.zero)
    if not steady:
        return steady, transform
    steady = _rationalised(field, steady)
    if _has_names(field, steady):
        steady = field.bundle(steady, 2, even_plain=True)
    bottom, scale = field.polynomial(value.den) / s, field.polynomial(steady.den)
    top = field.polynomial(value.num) * scale - field.polynomial(steady.num) * bottom
    # Its constant term is zero, although a name for c hides that.
    rest = field.total(c * s**k for k, c in enumerate(top.coefficients(s.generators()[0])[1:]))
    return steady * transform.factor, Transform(rest / bottom, transform.factor / scale)


def _with_named_coefficients(field: FunctionField, transform: Transform) -> Transform:
    """Partial fractions multiply the coefficients of all factors with each other, many times."""
    (value, scale), (s,) = transform, field(LAPLACE).generators()

    def named(coefficients: list[Frac]) -> Frac:
        return in_s(field, [field.bundle(_rationalised(field, c), 2, True) for c in coefficients])

    content, factors = factor(over_roots(field, value.den, value.generators()))
    bottom, scale = field.one, scale / content
    for poly, count in factors:
        terms = field.polynomial(poly).coefficients(s)
        bottom *= named([c / terms[-1] for c in terms]) ** count
        scale /= terms[-1] ** count
    real, imaginary = (named(x.coefficients(s)) for x in field.polynomial(value.num).parts())
    return Transform((real + imaginary * field.i) / bottom, field.bundle(scale, 2, True))


def in_time(space: Space, transform: Transform, time: sp.Expr) -> ClosedForm:
    """The function of t ≥ 0 that has this transform, which is rational in LAPLACE."""
    field = space.field
    checks.check_symbols({*space.symbols, *time.free_symbols})
    steady, (rest, scale) = _settling(field, transform)
    if len(rest) > _LONGEST_INVERTED:
        rest, scale = _with_named_coefficients(field, Transform(rest, scale))
    parts = {k: part for k, part in enumerate(rest.parts()) if part}
    found = Modes(field, parts).at(field(time)) if parts else {}
    value = (found.get(0, field.zero) + found.get(1, field.zero) * field.i) * scale
    steady = _rationalised(field, steady)
    if time.is_Symbol:
        tree = space.tree(steady) + _by_modes(space, value, time)
    else:
        tree = space.tree(steady + value)
    return space.form(tree, [] if time.is_nonnegative else [time >= 0])


def _by_modes(space: Space, value: Frac, time: sp.Symbol) -> sp.Expr:
    """Each exponential times its oscillation, whose terms each have their own short coefficient."""
    whole = space.tree(value)
    if len(value) > _LONGEST_APART:
        return whole
    groups = defaultdict(list)
    for function, constant in space.separate(value, time).items():
        decay, wave = sp.sift(sp.Mul.make_args(function), lambda x: x.has(sp.exp), binary=True)
        groups[product(*decay)].append(product(_coefficient(space, constant), *wave))
    waves = {decay: sp.factor_terms(sp.Add(*terms)) for decay, terms in groups.items()}
    modes = (product(decay, rewrite(wave, _as_phase)) for decay, wave in waves.items())
    return min(sp.Add(*modes), opened(whole), key=operation_count)


def _as_phase(node: sp.Basic) -> sp.Basic:
    """cos x ± i sin x as an exponential."""
    angles = (term.args[0] for term in node.args if node.is_Add and isinstance(term, sp.cos))
    phases = (sign * x for x in angles for sign in (1, -1))
    found = (x for x in phases if node == sp.cos(x) + sp.I * sp.sin(x))
    return next((sp.exp(sp.I * x) for x in found), node)


def _coefficient(space: Space, value: Frac) -> sp.Expr:
    """A sine comes over its frequency, which is a root that the field keeps above the bar."""
    field = space.field

    def written(part: Frac) -> sp.Expr:
        return opened(space.tree(_rationalised(field, part)))

    roots = [x for index in value.generators() if is_root(x := field.generators[index])]
    options = (product(written(value * field.generator(root)), power(root, -1)) for root in roots)
    return min([*options, written(value)], key=operation_count)


def spectrum(
    space: Space,
    transform: Transform,
    floor: Frac,
    omega: sp.Expr,
    in_names: Callable[[], Transform] | None = None,
) -> ClosedForm:
    """floor + 2 Re C(iω), for a transform C that is rational in LAPLACE; ``in_names`` gives the
    same with its constants named. A pole on the imaginary axis adds nothing but a delta peak."""
    field = space.field

    def apart(frequency: sp.Expr) -> sp.Expr:
        value, scale = _settling(field, in_names() if in_names else transform)[1]
        if len(value) > _LONGEST_APART:
            value, scale = _with_named_coefficients(field, Transform(value, scale))
        varying = _in_parts(field, value, frequency)
        return opened(space.tree(floor)) + product(field.expr(scale * 2), varying)

    rest, scale = _settling(field, transform)[1]
    if _has_names(field, rest) or len(rest.num) * len(rest.den) > _LONGEST_MULTIPLIED:
        return _at(space, omega, apart)
    at = {field(LAPLACE).generators()[0]: field.i * field(_FREQUENCY)}
    real = (field.compose(rest.num, at) / field.compose(rest.den, at)).parts()[0]
    at = {field(_FREQUENCY).generators()[0]: field(omega)}
    value = floor + field.compose(real.num, at) / field.compose(real.den, at) * scale * 2
    tree = space.tree(value)
    if len(value) <= _LONGEST_LORENTZIAN and omega.is_Symbol:
        tree = min(opened(tree), _as_lorentzians(field, value, omega), key=operation_count)
    return space.form(told(tree, field.later(partial(apart, omega)), None))


def _as_lorentzians(field: FunctionField, value: Frac, omega: sp.Symbol) -> sp.Expr:
    """With the square completed in each factor of the denominator that is quadratic in ω."""
    (index,), (content, factors) = field(omega).generators(), factor(value.den)
    parts = [field.expr(field.polynomial(value.num) / content)]
    for poly, count in factors:
        line = field.polynomial(poly)
        written = field.expr(line)
        if len(terms := line.coefficients(index)) == 3 and terms[1]:
            offset = field(omega) + terms[1] / terms[2] / 2
            square = product(field.expr(terms[2]), power(field.expr(offset), 2))
            completed = square + field.expr(line - terms[2] * offset * offset)
            written = min(completed, written, key=operation_count)
        parts.append(power(written, -count))
    return product(*parts)


def _in_parts(field: FunctionField, transform: Frac, omega: sp.Expr) -> sp.Expr:
    """Re C(iω), with each factor of the denominator as a sum of two squares."""
    s = field(LAPLACE).generators()[0]
    at = {s: field.i * field(omega)}
    content, factors = factor(over_roots(field, transform.den, transform.generators()))
    top, bottom, below = field.compose(transform.num, at) / content, field.one, []
    for poly, count in factors:
        value = field.compose(poly, at)
        if not field.degree(poly, s):
            below.append(power(field.expr(value), -count))
            continue
        bottom *= value**count
        below.append(power(sp.Add(*(power(field.expr(x), 2) for x in value.parts())), -count))
    pairs = zip(top.parts(), bottom.parts())
    return product(sp.Add(*(product(field.expr(a), field.expr(b)) for a, b in pairs)), *below)


def timed_spectrum(space: Space, transform: Transform, floor: Frac, omega: sp.Expr) -> ClosedForm:
    """The same for any function of SHIFT. It is read as a real part, as one would write it."""

    def tree(frequency: sp.Expr) -> sp.Expr:
        value = opened(space.tree(transform.value * transform.factor))
        whole, constant = substitute(value, {SHIFT: sp.I * frequency}), opened(space.tree(floor))
        short = constant + product(sp.Integer(2), sp.re(Named(whole), evaluate=False))
        real = constant + product(sp.Integer(2), split(whole)[0])
        if written_size(real) <= _LONGEST_OPENED:
            real = min(tidy(unwrap(real)), real, key=full_length)
        return told(real, lambda: short, None)

    return _at(space, omega, tree)


def _at(space: Space, omega: sp.Expr, tree: Callable[[sp.Expr], sp.Expr]) -> ClosedForm:
    """At a frequency that is no symbol of its own the formula may read 0/0, which subs resolves."""
    if omega.is_Symbol and omega not in space.symbols:
        return space.form(tree(omega))
    return space.form(tree(_FREQUENCY)).subs({_FREQUENCY: omega})
