"""Putting numbers into a model's entries, where a parameter may sit at the end of its range."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from ..errors import EvaluationError


def substituted(entry: sp.Basic, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    """The entry at these values. A positive symbol that is given 0 tends to it from above, so
    that a Bose or Fermi function has its value at zero temperature."""
    if isinstance(entry, sp.MatrixBase):
        if not any(value == 0 for value in values.values()):
            return entry.xreplace(values)
        return entry.applyfunc(lambda x: substituted(x, values))
    zeros = {symbol for symbol in entry.free_symbols if values.get(symbol) == 0}
    if not zeros & _divisors(entry):
        return entry.xreplace(values)
    # For a symbol with both signs, such as a chemical potential, 0 is a value like any other.
    inner = {s for s in zeros if not (s.is_nonnegative or s.is_nonpositive)}
    zeros -= inner if inner != zeros else set()
    return _at_zero(entry, zeros, {s: x for s, x in values.items() if s not in zeros})


def _divisors(node: sp.Basic) -> set[sp.Symbol]:
    return {s for p in node.atoms(sp.Pow) if p.exp.is_negative for s in p.base.free_symbols}


def _is_finite(value: sp.Basic) -> bool:
    return not value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds, sp.Limit)


def _at_zero(
    node: sp.Basic, zeros: set[sp.Symbol], others: Mapping[sp.Symbol, sp.Expr]
) -> sp.Basic:
    """From the leaves up; where a part diverges, the limit is taken of the part around it."""
    if not zeros & node.free_symbols:
        return node.xreplace(others)
    if node in zeros:
        return sp.S.Zero
    parts = [_at_zero(part, zeros, others) for part in node.args]
    if all(part is not sp.nan for part in parts):
        value = node.func(*parts)
        if not isinstance(node, sp.Expr) or isinstance(node, sp.Piecewise) or _is_finite(value):
            return value
    vanishing = zeros & _divisors(node)
    if not isinstance(node, sp.Expr) or len(vanishing) != 1:
        return sp.nan
    (symbol,), node = vanishing, node.xreplace(others)
    rest = dict.fromkeys(zeros - vanishing, sp.S.Zero)
    # With other symbols at 0 as well, the order of the limits must not matter.
    found = {_limit(node, symbol).xreplace(rest), _limit(node.xreplace(rest), symbol)}
    return found.pop() if len(found) == 1 else sp.nan


def _is_of(symbol: sp.Symbol, node: sp.Basic) -> bool:
    return node.is_Function and isinstance(node.args[0], sp.Expr) and node.args[0].has(symbol)


@lru_cache(maxsize=1024)
def _limit(node: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """With an energy of unknown sign over the temperature, there is one case for each sign."""
    if not _is_finite(node):
        return sp.nan
    energies = {
        energy
        for function in node.atoms(sp.Function)
        if _is_of(symbol, function)
        for energy in [sp.cancel(function.args[0] * symbol)]
        if symbol not in energy.free_symbols and not (energy.is_positive or energy.is_negative)
    }
    if energies:
        energy, size = min(energies, key=sp.default_sort_key), sp.Dummy(positive=True)

        def case(sign: int) -> sp.Expr:
            def signed(function: sp.Function) -> sp.Expr:
                ratio = sp.cancel(function.args[0] * symbol / energy)
                if not ratio.is_number:
                    return function
                return function.func(ratio * sign * size / symbol, *function.args[1:])

            chosen = node.replace(lambda x: _is_of(symbol, x), signed)
            return _limit(chosen, symbol).xreplace({size: sign * energy})

        below, above, level = case(-1), case(1), case(0)
        if not (_is_finite(below) and _is_finite(above)):
            return sp.nan
        share = sp.cancel((level - below) / (above - below)) if above != below else sp.S.Half
        if share.is_Rational and (above != below or level == above):
            return below + (above - below) * sp.Heaviside(energy, share)
        return sp.Piecewise((below, energy < 0), (above, energy > 0), (level, True))
    positive = sp.Dummy(positive=True)
    sides = (1,) * (not symbol.is_nonpositive) + (-1,) * (not symbol.is_nonnegative)
    try:
        found = {
            sp.limit(node.xreplace({symbol: side * positive}).rewrite(sp.coth, sp.exp), positive, 0)
            for side in sides
        }
    except (NotImplementedError, ValueError, TypeError, sp.PoleError):
        raise EvaluationError(
            f"values: cannot find the limit of {node} as {symbol} → 0; write it in by hand."
        ) from None
    return found.pop() if len(found) == 1 and all(map(_is_finite, found)) else sp.nan
