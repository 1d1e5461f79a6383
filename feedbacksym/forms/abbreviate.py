"""Naming the parts of a formula that a physicist would name.

Frequencies, stated roots, sums over roots and integrals always get a name, and any other part if
its repeats cost enough. For a short formula that bar rises until few names are left; ``sympy.cse``
names all.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy as sp

from ..algebra.nodes import (
    Compound,
    Current,
    ModeSum,
    Named,
    Parameter,
    Tree,
    children,
    divides,
    is_root,
    postorder,
    remake,
    without_kinks,
)
from ..algebra.root_nodes import LargestRoot, StatedRoot
from ..latex.names import NamePool, name_latex

# A key of _STEMS, or for a polynomial's coefficient, all the coefficients and its degree.
_Roles: TypeAlias = dict[sp.Basic, str | tuple[tuple[sp.Expr, ...], int]]
_FEW = 8  # abbreviations that a short formula may have
_SHORT = 200  # operations
_WAVES = (sp.cos, sp.sin, sp.cosh, sp.sinh)
# A letter with a physical meaning is first in a row only where the part has that meaning.
_STEMS = {
    "current": "J I",
    "rate": "Gamma kappa Lambda R",
    "bosons": "n m",
    "fermions": "f n",
    "frequency": "omega nu W R",
    "angle": "varphi vartheta alpha",
    "root": "R Y D",
    "decay": "xi y z",
    "cosine": "C A Y",
    "sine": "S D B",
    "growth": "theta vartheta lambda",
    "eigenvalue": "lambda mu nu",
    "sum": "M Y Z",
    "integral": "Y Z M",
    "short": "u v w y z",
    "long": "K A B M D R Y",
    "part": "z y w v u",
}


def abbreviate(
    tree: Tree, reserved: Iterable[sp.Symbol], chosen: Mapping[sp.Symbol, sp.Expr]
) -> tuple[Tree, dict[sp.Symbol, sp.Expr]]:
    """The body, and definitions ordered so that each uses only earlier ones."""
    root = without_kinks(sp.Tuple(*tree) if isinstance(tree, sp.MatrixBase) else sp.Tuple(tree))
    order = list(postorder(root, _is_closed))
    roles = _roles(order)
    taken = {*reserved, *chosen, *(node for node in order if node.is_Symbol)}
    symbols = _assign(order, roles, NamePool(name_latex(symbol.name) for symbol in taken))
    definitions = {key: value for key, value in chosen.items() if key in order}
    done: dict[sp.Basic, sp.Basic] = {}
    for node in order:
        if node.is_Pow and _is_radical(roles, node.base) and (2 * node.exp).is_Integer:
            new = symbols[node.base] ** (2 * node.exp)
        elif _is_closed(node):
            new = node
        else:
            parts = [done[child] for child in children(node)]
            new = parts[0] if isinstance(node, Named) else remake(node, parts)
        if node in symbols and not (isinstance(node, Named) and new.is_Atom):
            definitions[symbols[node]] = sp.sqrt(new) if _is_radical(roles, node) else new
            new = symbols[node] ** (2 if _is_radical(roles, node) else 1)
        done[node] = new
    # The sums over one polynomial's roots need the same names, so they can stand together, in
    # order.
    places = {name: (place, 0) for place, name in enumerate(definitions)}
    first: dict[tuple[sp.Basic, ...], int] = {}
    for name, value in definitions.items():
        if isinstance(value, ModeSum):
            places[name] = first.setdefault(value.args[1:], places[name][0]), int(value.args[0])
    definitions = {name: definitions[name] for name in sorted(places, key=places.__getitem__)}
    body = (
        sp.ImmutableMatrix(*tree.shape, done[root])
        if isinstance(tree, sp.MatrixBase)
        else done[root][0]
    )
    return body, definitions


def _is_closed(node: sp.Basic) -> bool:
    """Nothing inside an integral or a condition is abbreviated."""
    return isinstance(node, sp.Integral) and not any(isinstance(n, Named) for n in postorder(node))


def _is_radical(roles: _Roles, node: sp.Basic) -> bool:
    return roles.get(node) in ("frequency", "root")


def _roles(order: list[sp.Basic]) -> _Roles:
    costs: dict[sp.Basic, int] = {}
    for node in order:
        inner = (
            () if _is_closed(node) or isinstance(node, (Named, ModeSum, StatedRoot)) else node.args
        )
        own = max(len(inner) - 1, 1) if inner else 0
        costs[node] = own + sum(costs[child] for child in inner)
    forced: _Roles = {}
    rates = set()

    def name_coefficients(coefficients: tuple[sp.Expr, ...]) -> None:
        for degree, coefficient in enumerate(coefficients):
            if costs.get(coefficient, 0) > 2:
                forced.setdefault(coefficient, (coefficients, degree))

    for node in order:
        if isinstance(node, (Named, sp.Integral)):
            forced.setdefault(node, _own_kind(node))
        elif isinstance(node, ModeSum):
            forced[node] = "sum"
            name_coefficients(node.args[3:])
        elif isinstance(node, StatedRoot):
            forced[node] = "growth" if isinstance(node, LargestRoot) else "eigenvalue"
            for row in (*(row for _, row in node.equation.rows), node.equation.divisor):
                name_coefficients(tuple(row))
        elif isinstance(node, (*_WAVES, sp.exp)):
            for part in sp.Mul.make_args(node.args[0]):
                if is_root(part) and part.base.is_Add:
                    is_wave = isinstance(node, (sp.cos, sp.sin)) and part is not node.args[0]
                    forced[part.base] = "frequency" if is_wave else forced.get(part.base, "root")
                elif part.is_Add and not any(term.is_number for term in part.args):
                    rates.add(part)
    total = sum(max(len(node.args) - 1, 0) for node in order)
    threshold = 2 if total <= _SHORT else 5
    # Parts that came with a name must not leave the repeats inside them without one.
    most = max(_FEW, len(forced)) + list(forced.values()).count("part")
    while True:
        roles = _repeated(order, forced, rates, costs, threshold)
        if total > _SHORT or len(roles) <= most:
            return roles
        threshold += 1 + threshold // 4


def _repeated(
    order: list[sp.Basic],
    forced: _Roles,
    rates: set[sp.Basic],
    costs: dict[sp.Basic, int],
    threshold: int,
) -> _Roles:
    """The forced roles, and one for each part whose repeats cost at least ``threshold``."""
    roles, uses, rooted = dict(forced), Counter({order[-1]: 1}), Counter[sp.Basic]()
    for node in reversed(order):
        nameable = isinstance(node, sp.Expr) and (node.is_Add or node.is_Function)
        # cos(ωt) says more than any name for it would.
        worth = costs[node] + (node in rates) + bool(rooted[node]) - 2 * bool(node.is_Function)
        if node not in roles and nameable and worth > 1 and (uses[node] - 1) * worth >= threshold:
            roles[node] = "root" if rooted[node] else _kind(node, costs[node])
        if is_root(node):
            rooted[node.base] += 1
        for child in () if _is_closed(node) else children(node):
            uses[child] += 1 if node in roles else uses[node]
    bound = {v for node in order if isinstance(node, sp.Integral) for v in node.variables}
    return {node: role for node, role in roles.items() if not (bound and bound & node.free_symbols)}


def _own_kind(node: sp.Basic) -> str:
    if not isinstance(node, Compound):
        return {Current: "current", sp.Integral: "integral"}.get(type(node), "part")
    value = node.value
    if value.is_Pow and value.exp == -1 and isinstance(value.base.as_coeff_Add()[1], sp.exp):
        return {-1: "bosons", 1: "fermions"}.get(value.base.as_coeff_Add()[0], "short")
    if kinds := {type(part) for part in value.atoms(sp.coth, sp.tanh)} if value.is_Add else None:
        return "bosons" if sp.coth in kinds else "fermions"
    is_rate = isinstance(node, Parameter) and not (value.is_Function or divides(value))
    return "rate" if is_rate else "short"


def _kind(node: sp.Basic, cost: int) -> str:
    if isinstance(node, (sp.acos, sp.asin, sp.atan, sp.atan2)):
        return "angle"
    if isinstance(node, sp.exp):
        return "decay"
    if isinstance(node, _WAVES):
        return "cosine" if isinstance(node, (sp.cos, sp.cosh)) else "sine"
    return "short" if cost <= 3 else "long"


def _after_baths(group: str, nodes: list[sp.Basic], pool: NamePool) -> list[str]:
    """Occupations with the subscripts of their own symbols, as n_c has that of T_c."""
    stem, names = _STEMS[group].split()[0], []
    uses = Counter(symbol for node in nodes for symbol in node.free_symbols)
    for node in nodes:
        own = (s.name.partition("_")[2] for s in node.free_symbols if uses[s] == 1)
        labels = {label for label in own if label.isalnum()}
        names += [f"{stem}_{label}" for label in labels if len(labels) == 1]
    return pool.claim(names) if len(names) == len(nodes) and pool.is_distinct(stem) else []


def _assign(order: list[sp.Basic], roles: _Roles, pool: NamePool) -> dict[sp.Basic, sp.Symbol]:
    groups = defaultdict(list)
    for node in order:
        if role := roles.get(node):
            groups[role if isinstance(role, str) else role[0]].append(node)
    symbols: dict[sp.Basic, sp.Symbol] = {}
    ranks: dict[object, int] = {group: rank for rank, group in enumerate(_STEMS)}
    for group, nodes in sorted(groups.items(), key=lambda item: ranks.get(item[0], len(ranks))):
        if all(isinstance(node, Compound) for node in nodes):  # alike in each result of a model
            nodes.sort(key=lambda node: str(node.value))
        if group in ("bosons", "fermions") and (names := _after_baths(group, nodes, pool)):
            pass
        elif isinstance(group, str):
            indexed = group in ("sum", "part") or (
                len(nodes) > 1 and group not in ("short", "long")
            )
            first = int(group != "sum") if indexed else None
            if group == "sum":
                flows = list(dict.fromkeys(node.args[1:] for node in nodes))
                nodes.sort(key=lambda node: (flows.index(node.args[1:]), node.args[0]))
            names = pool.take(_STEMS[group], len(nodes), first)
        else:
            by_degree = pool.take("c b d a", len(group), 0)
            names = [by_degree[int(roles[node][1])] for node in nodes]
        symbols |= {node: sp.Symbol(name) for node, name in zip(nodes, names)}
    return symbols
