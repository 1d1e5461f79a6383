"""Whether the modes of a polynomial die out, by the Routh-Hurwitz criterion."""

from __future__ import annotations

import sympy as sp

from .exponential import Coefficients, recentred
from .field import Frac
from .signs import Signs

_LONGEST_ENTRY = 1500  # terms


def dies_out(signs: Signs, monic: Coefficients, rate: Frac) -> bool | None:
    """Whether e^{(r + rate)t} decays for every root r; None if that cannot be shown either way.

    It does exactly if the first column of Routh's table is positive.
    """
    field, falling = signs.field, recentred(monic, -rate)[::-1]
    if not all(field.is_real(c.num) and field.is_real(c.den) for c in falling):
        return None
    if any(signs.strict(c) in (0, -1) for c in falling):
        return False
    upper, lower = falling[::2], falling[1::2]
    needs: list[sp.Basic] = []
    while lower:
        if sum(map(len, lower)) > _LONGEST_ENTRY:
            return None
        if (sign := signs.strict(lower[0])) != 1:
            return None if sign is None else False
        needs += signs.unless_zero(lower[0])
        ratio, padded = upper[0] / lower[0], [*lower[1:], field.zero]
        upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], padded)]
    signs.needs += needs
    return True
