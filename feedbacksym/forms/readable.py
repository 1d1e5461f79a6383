"""The layout for reading: the shortest of those that a person would try.

It is made only when someone reads the formula, and the effort falls as the formula grows.
"""

from __future__ import annotations

import sympy as sp

from ..algebra.nodes import Pending, Tree, product, size, term_count, unlaid
from .identities import with_identities
from .rearrange import SEARCHED, full_length, rearranged
from .shorten import HOPELESS, entrywise, opened
from .steps import in_steps, is_retold

_FEW_TERMS = 50  # no steps are worked out for less
_SMALL_MATRIX = 120  # terms
_STEPS_WEIGHT = 1.4  # steps say less than one formula of their length
_OUT_OF_REACH = 1.8  # a search seldom shortens a long mean enough to make up for this factor
_PRINTABLE = 150  # operations; a formula in steps replaces only a longer one


def hopeless_size(tree: Tree) -> int:
    """About how many operations it has, if it is far too long to print; otherwise 0."""
    count = term_count(tree)
    if count <= HOPELESS or (is_retold(tree) and in_steps(tree) is not None):
        return 0
    return 2 * count


def arranged(raw: Tree, small: sp.Symbol | None = None) -> Tree:
    """The formula as it is to be read. A series in ``small`` keeps its orders apart."""
    count, current = term_count(raw), raw.current if isinstance(raw, Pending) else None
    # A result that was laid out at once has no terms left to count.
    has_steps = is_retold(raw) and (count or size(unlaid(raw))) > _FEW_TERMS
    steps = in_steps(raw) if has_steps else None
    # Fluctuations fall apart into far shorter pieces than a mean does.
    if steps is not None and count > (SEARCHED // 3 if current is None else SEARCHED):
        return with_identities(steps)
    best = opened(raw)
    if count > HOPELESS:
        return best
    reach = full_length(best) / _OUT_OF_REACH
    if steps is not None and current is None and max(full_length(steps), _PRINTABLE) < reach:
        return with_identities(steps)
    if not best.is_Matrix:
        best = entrywise(best, lambda entry: _by_orders(entry, small, current))
    elif count <= _SMALL_MATRIX and full_length(best) <= _PRINTABLE:
        # Entries that are laid out each on its own may lose the parts that they share.
        apart = entrywise(best, lambda entry: _by_orders(entry, small, None))
        best = apart if full_length(apart) < 0.8 * full_length(best) else best
    if steps is not None and full_length(best) > _PRINTABLE:
        best = steps if _STEPS_WEIGHT * full_length(steps) < full_length(best) else best
    return with_identities(best)


def _by_orders(tree: sp.Expr, small: sp.Symbol | None, current: sp.Expr | None) -> sp.Expr:
    def varies(part: sp.Expr) -> bool:
        return small in part.free_symbols

    if small is None:
        return rearranged(tree, None if current is None else opened(current))
    later, first = sp.sift(sp.Add.make_args(tree), varies, binary=True)
    parts = (sp.sift(sp.Mul.make_args(term), varies, binary=True) for term in later)
    terms = (product(*varying, rearranged(product(*fixed))) for varying, fixed in parts)
    return sp.Add(rearranged(sp.Add(*first)), *terms)
