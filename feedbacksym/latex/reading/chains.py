"""Which member of a chain a = b = c is its result, and what is cut off."""

from __future__ import annotations

import re

from ..names import Name, as_latex, flatten
from ..tokens import Token
from .calls import scanned
from .constants import CONSTANTS
from .decorations import EQUALS
from .definitions import Entry, is_meaning, is_measured, is_number
from .scope import Scope
from .sides import Call, side_key
from .statements import split

_REMAINDER = re.compile(r"(?:\\mathcal)?[Oo][(\[].*[)\]]|\\dots")


def claimed(scope: Scope, entry: Entry) -> int:
    """Which member of a chain is its result: the last, unless that only names or prices it."""
    index = len(entry.equals) - 1
    while index and not scope.conventions.strict:
        last, before = entry.equals[index], entry.equals[index - 1]
        name = side_key(last)
        is_defined = any(x.statement is not entry.statement for x in _own(scope, name))
        is_new_name = not isinstance(name, str) and not is_defined and not _is_given(scope, name)
        is_value = is_measured(last) and not is_number(before) and not is_meaning(before)
        if not (is_new_name or is_value or _abbreviates(scope, entry, index)):
            break
        index -= 1
    return index


def _abbreviates(scope: Scope, entry: Entry, index: int) -> bool:
    """Whether a member follows ≡ and a formula, and so only brings in a shorter notation."""
    statement, before = entry.statement, entry.equals[index - 1]
    marks = zip(statement.relations[-20:], statement.members[1:][-20:])
    if not any(mark == "\\equiv" and x is entry.equals[index] for mark, x in marks):
        return False
    names = [found.name for found in scanned(before)]
    is_given = [scope.gives(name) or str(name) in CONSTANTS for name in names]
    return bool(names) and all(is_given) and not is_meaning(before)


def _own(scope: Scope, side: Name | Call | str) -> list[Entry]:
    if isinstance(side, Call):
        return scope.functions_for(side.name)
    return [] if isinstance(side, str) else [x for x in scope.entries_for(side) if x.leads]


def _is_given(scope: Scope, side: Name | Call) -> bool:
    name = side.name if isinstance(side, Call) else side
    root = name._replace(sup="")
    is_constant = str(root) in ("e", "i", "\\pi", "\\hbar")
    is_power = bool(name.sup) and (scope.is_open or scope.gives(root) or scope.defines(root))
    is_product = name.base.isalpha() and len(name.base) > 1
    is_product |= " " in name.base and not name.base.startswith("\\langle")
    is_known = scope.gives(side) or scope.gives(name) or scope.alike(name) is not None
    return is_known or is_constant or is_power or is_product


def note_the_cut(scope: Scope, entry: Entry, index: int) -> None:
    conventions, at, shown = scope.conventions, entry.statement.at, entry.shown or "it"
    if not entry.is_claim:
        raise scope.source.error(at, f"this is a condition with {entry.relation}, not a formula.")
    if entry.relation not in EQUALS:
        conventions.trace.hedges[f"{shown} is given with {entry.relation}"] = None
        conventions.rely(
            at,
            f"{shown} is given with {entry.relation}, and is compared as if it were exact.",
            f"cannot read {entry.relation} in a formula.",
        )
    if entry.tail:
        conventions.rely(
            at,
            f"The chain for {shown} is cut at {entry.tail}; what follows was not checked.",
            f"cannot read {entry.tail} in a formula.",
        )
    if index + 1 < len(entry.equals):
        last = as_latex(entry.equals[index + 1][:30])
        conventions.note(f"{last} only names {shown} anew, or is its value in one case.")


def without_remainder(scope: Scope, tokens: list[Token], entry: Entry) -> list[Token]:
    """Without a closing + O(x²) or + ..., which make it approximate."""
    tail = split(tokens[-60:], {"+", "-"})[0][-1]
    is_remainder = len(tail) < len(tokens) and _REMAINDER.fullmatch(flatten(tail))
    if not is_remainder or scope.conventions.strict or scope.gives(Name(tail[0].text)):
        return tokens
    scope.conventions.note(f"The remainder {as_latex(tail)} is left out.")
    scope.conventions.trace.hedges[f"{entry.shown or 'it'} has a remainder"] = None
    return tokens[: -len(tail) - 1]
