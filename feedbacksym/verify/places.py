"""Words for a term of a claim, and for where it stands."""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile

import sympy as sp

from ..algebra.nodes import Tree, divides, power
from .repair import listed, shown
from .sites import Outline, Route, Site


def _ancestry(outline: Outline, route: Route) -> list[tuple[int, int]]:
    """Each node above the part, with the argument that leads to it, while all copies share it."""
    steps = list(zip(outline.along(route), route.turns))[::-1]
    index = route.start
    while len(outline.above[index]) == 1:
        steps.append(outline.above[index][0])
        index = steps[-1][0]
    return steps


def _role(node: sp.Basic, turn: int) -> str | None:
    if isinstance(node, sp.exp) or (node.is_Pow and turn == 1):
        return "in the exponent"
    if node.is_Pow and node.exp.is_Rational and node.exp.q > 1:
        return "under the square root" if node.exp.q == 2 else "under the root"
    if divides(node):
        return "in the denominator"
    if node.is_Function and not isinstance(node, sp.Piecewise):
        return f"in the argument of {node.func.__name__}"
    return None


def _where(outline: Outline, route: Route, claim: Tree) -> str:
    """Such as " in the denominator", or " in 1 + x in the exponent"."""
    nodes, steps = outline.nodes, _ancestry(outline, route)
    above = [nodes[index] for index, _ in steps]
    roles = [role for index, turn in steps if (role := _role(nodes[index], turn))]
    is_nested = any(x.is_Add for x in above[1:])
    is_rooted = steps[-1][0] == outline.top
    if not roles and is_rooted and len(above) > 2 and any(map(divides, above[-2].args)):
        roles = ["in the numerator"] * above[-2].is_Mul
    # Say which sum, unless it is the only one that these words could mean.
    products = [x for x in above if x.is_Mul]
    rivals = (y for x in products for y in x.args if not y.as_base_exp()[0].is_Atom)
    is_below = "in the denominator" in roles
    is_plain = (
        is_rooted
        and len(roles) <= 1
        and not is_nested
        and sum(divides(x) == is_below for x in rivals) <= 1
    )
    words = []
    if not is_plain and not _role(above[0], steps[0][1]) and isinstance(above[0], sp.Expr):
        words.append(f"in {shown(above[0])}")
    # What lies beyond another sum is too far away to help.
    near = takewhile(lambda step: step is steps[0] or not nodes[step[0]].is_Add, steps)
    if not is_nested or any(_role(nodes[index], turn) for index, turn in near):
        words += roles[:1]
    if claim.is_Matrix and is_rooted:
        row, column = divmod(steps[-1][1], claim.cols)
        words.append(f"in row {row + 1}, column {column + 1}")
    if len(route.turns) > 1 and route.start != outline.top:
        words.append(f"(only where it stands in {shown(nodes[route.start])})")
    elif len(route.turns) == 1 and (count := outline.copies[route.start]) > 1:
        words.append(f"(in {'both' if count == 2 else f'all {count}'} places)")
    return "".join(f" {word}" for word in words)


def off_by(factor: sp.Expr | str) -> str:
    if str(factor) == "-1":
        return "The overall sign is wrong."
    kind = "constant factor" if isinstance(factor, str) or factor.is_number else "factor"
    text = factor if isinstance(factor, str) else shown(factor)
    return f"It is off by a {kind}: the claim is {text} times the true value."


def changed_terms(
    outline: Outline, site: Site, change: Callable[[sp.Expr], sp.Expr], claim: Tree
) -> str:
    olds = [outline.part(route) for route in site]
    news = list(map(change, olds))
    if site == (Route(outline.top, (0,)),) and not claim.is_Matrix and news[0] != 0:
        return off_by(power(change(sp.S.One), -1))
    if not site[0].turns:
        return f"The expression {shown(olds[0])} should be {shown(news[0])} wherever it occurs."
    places = [_where(outline, route, claim) for route in site]
    if len(set(places)) == 1:
        terms = listed(map(shown, olds)) + places[0]
    else:
        terms = listed(shown(old) + place for old, place in zip(olds, places))
    subject = f"The term{'s' * (len(site) > 1)} {terms}"
    if news[0] == 0:
        return f"{subject} should not be there."
    if news[0].as_coeff_Mul() == (-olds[0].as_coeff_Mul()[0], olds[0].as_coeff_Mul()[1]):
        verb = "have the wrong sign: they" if len(site) > 1 else "has the wrong sign: it"
        subject += f" {verb}"
    return f"{subject} should be {listed(map(shown, news))}."


def missing_term(outline: Outline, neighbour: Route, term: sp.Expr, claim: Tree) -> str:
    return f"A term {shown(term)} is missing{_where(outline, neighbour, claim)}."
