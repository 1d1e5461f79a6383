"""What a text's statements say each name is, and which of them a formula means."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from ..names import WORDS, Name, flatten, whole_name
from ..tokens import Source, Token, tokenize
from .calls import scanned
from .decorations import EQUALS, ROUGHLY
from .sides import Call, Side, arguments_at, shown, side_key
from .statements import Statement, with_subscript

_OPERATOR_LIKE = {
    "\\langle",
    "\\rangle",
    "\\dagger",
    "\\hat",
    "\\sum",
    "\\int",
    "\\lim",
    "\\partial",
}
_NUMERIC = {"\\frac", "\\pi", "\\dots", "\\cdot", "\\sqrt", "\\infty"}
_INTRODUCES = re.compile(r"(?i)\b(?:where|with|here|in which|being|(?:defin|introduc|denot)\w*)\b")
_QUALIFIES = re.compile(
    r"(?i)\b(?:on resonance|at resonance|limit|regime|case|weak|strong|without|whereas)\b"
)
_FULL_STOP = re.compile(r"\.\s+[A-Z]")
_WHERE_CLAUSE = 800  # characters after a formula
_MOST_LOOKED_AT = 50
_FIRST_WORD = re.compile(r"(?<![\\{:A-Za-z])[A-Za-z]{2}")
_PARAGRAPH = re.compile(r"\.[ \t]*\n[ \t]*\n")
_SURE_INDICES = ("j", "k", "\\alpha", "\\nu", "\\ell")
_INDICES = (*_SURE_INDICES, "i", "l", "r", "x", "\\sigma", "\\mu", "\\lambda")


def is_number(tokens: list[Token]) -> bool:
    """Whether it sets a value, like ξ = 1, instead of defining a name."""
    return all(not t.text[-1].isalpha() or t.text in _NUMERIC for t in tokens)


def is_measured(tokens: list[Token]) -> bool:
    """Whether it is a decimal or has a unit, and so is a value for particular parameters."""
    unit = next((index for index, t in enumerate(tokens) if t.text in WORDS), len(tokens))
    number, word = tokens[:unit], flatten(tokens[unit:])
    has_unit = bool(re.fullmatch(r"(?:\\mu)?[A-Za-z]{1,4}(?:[/^][A-Za-z0-9-]{1,3})?", word))
    has_unit &= word not in ("e", "i")
    return bool(number) and is_number(number) and (has_unit or not word and "." in flatten(number))


def is_meaning(tokens: list[Token]) -> bool:
    """Whether it says what a quantity is, as tr(ρA) does, and not what it comes to."""
    if any(token.text in _OPERATOR_LIKE for token in tokens):
        return True
    # The letters "tr" of a subscript, as in ω_trap, are no trace.
    bases = "".join(f"{found.name.base} " for found in scanned(tokens[:200]))
    return bool(re.search(r"\b(?:[Tt]r(?:ace)?|T r)\b|\\rho", bases))


@dataclass(frozen=True, eq=False)
class Entry:
    """One side of a statement, and the members that the statement equates with it."""

    statement: Statement
    left: list[Token]
    equals: tuple[list[Token], ...]
    relation: str = "="
    """How the side relates to them: "=", or another that stands right after it."""
    leads: bool = True
    """False where the name is on the right, as in a + b = c."""
    tail: str = ""
    """The relation at which the chain was cut."""

    @cached_property
    def is_number(self) -> bool:
        return is_number(self.equals[-1])

    @property
    def is_last(self) -> bool:
        return self.left is self.statement.members[-1]

    @property
    def is_expectation(self) -> bool:
        text = flatten(self.equals[-1][:200])
        return bool(
            re.search(r"[Tt]r(?:_.)?(?:[(\[]|\\\{|\\rho|\\hat)|\|(?:\\hat)?\\rho.*\\rangle", text)
        )

    @cached_property
    def shown(self) -> str:
        return shown(self.left)

    @property
    def is_claim(self) -> bool:
        return self.relation in EQUALS | ROUGHLY


def entries_of(statement: Statement) -> Iterator[Entry]:
    """The first member is a side. So is each name in a chain, such as P in 0 ≤ ρ = P = a ≤ 1."""
    members, relations = statement.members, statement.relations
    if not relations:
        yield Entry(statement, [], (members[0],))
        return
    cuts = [index + 1 for index, relation in enumerate(relations) if relation not in EQUALS]
    runs = list(zip([0, *cuts], [*cuts, len(members)]))
    after = [*relations, ""]
    for number, (start, end) in enumerate(runs):
        names = [i for i in range(start, end)[:20] if not isinstance(side_key(members[i]), str)]
        is_rough = any(relation in ROUGHLY for relation in relations[max(start - 1, 0) : start])
        for index in dict.fromkeys([0] * (start == 0) + names):
            later, earlier = members[index + 1 : end], members[start:index][-20:]
            # P = tr(ρA) ≈ a says what P is, and then what it comes to.
            is_formula = [not is_meaning(x) and not whole_name(x) for x in later[-20:]]
            if number + 1 < len(runs) and after[end - 1] in ROUGHLY and not any(is_formula):
                following = slice(*runs[number + 1])
                if not earlier or later:
                    tail = after[following.stop - 1]
                    equals = tuple(members[following])
                    yield Entry(statement, members[index], equals, after[end - 1], tail=tail)
                    continue
            if later:
                yield Entry(statement, members[index], tuple(later), tail=after[end - 1])
            elif earlier:
                leads = relations[index - 1] == "\\equiv"
                relation = relations[start - 1] if is_rough else "="
                yield Entry(statement, members[index], tuple(earlier), relation, leads)
            elif after[index] and after[index] not in ROUGHLY or not start:
                yield Entry(statement, members[index], (members[index + 1],), after[index])


def around(entries: list[Entry], at: int) -> list[Entry]:
    """So many on each side of a place, which keeps the time to read a text linear."""
    middle = bisect_left(entries, at, key=lambda entry: entry.statement.at)
    return entries[max(middle - _MOST_LOOKED_AT, 0) : middle + _MOST_LOOKED_AT]


def _reciprocal_of(tokens: list[Token]) -> Name | None:
    texts = [token.text for token in tokens]
    if texts[:2] == ["1", "/"]:
        return whole_name(tokens[2:])
    return whole_name(tokens[4:]) if texts[:4] == ["\\frac", "{", "1", "}"] else None


class Definitions:
    def __init__(self, source: Source, statements: list[Statement]) -> None:
        self.source, self.statements = source, statements
        self.entries = [entry for statement in statements for entry in entries_of(statement)]
        self.by_side: dict[Side, list[Entry]] = defaultdict(list)
        self.functions: dict[Name, list[Entry]] = defaultdict(list)
        self._indexed: dict[Name | Call, list[Entry]] = {}
        self._clauses: dict[int, list[Statement]] = {}
        self._called: dict[int, dict[Name, set[str]]] = {}
        for entry in self.entries:
            renames = not entry.leads and not isinstance(side_key(entry.equals[-1]), str)
            maths = entry.statement.maths
            is_caption = maths.in_figure and not maths.displayed
            is_example = entry.statement.is_case and (entry.is_number or is_caption)
            if not entry.left or not entry.is_claim or renames or is_example:
                continue
            key = side_key(entry.left)
            if isinstance(key, str) and (name := _reciprocal_of(entry.left)) and not name.sup:
                key = name._replace(sup="-1")
            self.by_side[key].append(entry)
            if isinstance(key, Call) and all(whole_name(tokenize(x)) for x in key.arguments):
                self.functions[key.name].append(entry)

        self.names = [key for key in self.by_side if isinstance(key, Name)]

    @cached_property
    def has_phase_with_j(self) -> bool:
        texts = (flatten(member[:400]) for each in self.statements for member in each.members)
        return any(re.search(r"(?:e\^|\\exp[(\[]?)-?j", text) for text in texts)

    def indexed(self, name: Name) -> list[Entry]:
        """Its definitions for a general index: n_h from n_α = f(β_α)."""
        if not name.sub or len(name.sub) > 8 or name.sub in _INDICES and name in self.by_side:
            return []
        if name not in self._indexed:
            general = {index: self.by_side.get(name._replace(sub=index), []) for index in _INDICES}
            self._indexed[name] = self._for_index(name, general)
        return self._indexed[name]

    def of_function(self, name: Name) -> list[Entry]:
        if name in self.functions or not name.sub or len(name.sub) > 8:
            return self.functions.get(name, [])
        if (call := Call(name, ())) not in self._indexed:
            general = {i: self.functions.get(name._replace(sub=i), []) for i in _INDICES}
            self._indexed[call] = self._for_index(name, general)
        return self._indexed[call]

    def _for_index(self, name: Name, general: dict[str, list[Entry]]) -> list[Entry]:
        found, new = [], tokenize(name.sub)
        for index, entries in general.items():
            # κ_i may as well be the internal loss, unless the text lets i run.
            runs = index in _SURE_INDICES or name.sub.isdigit() or Name(index) in self._running
            for entry in entries[:30] if runs else []:
                left, *equals = (with_subscript(x, index, new) for x in (entry.left, *entry.equals))
                if equals[-1] != entry.equals[-1]:
                    remark = f"{name} is {entry.shown} for {index} = {name.sub}."
                    statement = replace(entry.statement, remarks=[remark])
                    found.append(replace(entry, statement=statement, left=left, equals=(*equals,)))
        return sorted(found, key=lambda entry: entry.statement.at)

    @cached_property
    def _running(self) -> set[Side]:
        """The letters that are given a list of values, as in i = L, R."""
        listed = (x for x in self.entries if any(t.text in ",/" for t in x.equals[-1][:9]))
        return {side_key(x.left) for x in (*listed, *(x for x in self.entries if not x.is_claim))}

    def nearest(self, options: list[Entry], user: Statement | None) -> list[Entry]:
        """Those that a reader of ``user`` would look at, whether or not they can be read."""
        formulas = [entry for entry in options if not entry.is_number]
        general = [entry for entry in formulas if entry.leads and not entry.statement.is_case]
        scopes = [general, formulas, options]
        if user is not None:
            section = [x for x in options if x.statement.maths.section == user.maths.section]
            own = [x for x in section if x.statement.maths is user.maths]
            clause = [x for x in section if x.leads and self.explains(x, user)]
            if clause:
                # Its first sentence about the name is the one that defines it.
                start = clause[0].statement.end
                stop = _FULL_STOP.search(self.source.text, start, start + _WHERE_CLAUSE)
                clause = [x for x in clause if not stop or x.statement.at < stop.start()]
            near = [x for x in section if x.leads and not x.is_number]
            scopes = [
                [x for x in own if not x.is_number],
                own,
                [x for x in clause if not x.is_number],
                [x for x in near if not x.statement.is_case],
                near,
                clause,
                *scopes[:2],
                section,
                options,
            ]
        found = next(scope for scope in scopes if scope)
        return [entry for entry in found if entry.relation in EQUALS] or found

    def clause(self, user: Statement) -> list[Statement]:
        """The statements of its display, and of a "where" clause in the paragraph after it."""
        if id(user.maths) not in self._clauses:
            text, start = self.source.text, user.maths.end
            words = _FIRST_WORD.search(text, start, start + _WHERE_CLAUSE)
            first = words.start() if words else start
            stop = _PARAGRAPH.search(text, first, first + _WHERE_CLAUSE)
            end = stop.start() if stop else first + _WHERE_CLAUSE
            opening = _INTRODUCES.search(text, start, end)
            low, middle, high = (
                bisect_left(self.statements, at, key=lambda statement: statement.at)
                for at in (user.maths.start, opening.start() if opening else end, end)
            )
            own = [x for x in self.statements[low : low + 100] if x.maths is user.maths]
            # A "where" after another display belongs to that one.
            between = (x for x in self.statements[low:middle][-20:] if x.maths is not user.maths)
            is_its_own = not any(x.maths.displayed for x in between)
            self._clauses[id(user.maths)] = own + self.statements[middle:high] * is_its_own
        return self._clauses[id(user.maths)]

    def explains(self, entry: Entry, user: Statement) -> bool:
        """Whether it is in that clause, and no display before it there uses what it defines."""
        clause = self.clause(user)
        if not clause or not clause[0].at <= entry.statement.at <= clause[-1].at:
            return False
        lead = self.source.text[max(user.maths.end, entry.statement.at - 40) : entry.statement.at]
        if _QUALIFIES.search(lead.rpartition("$ ")[2]):
            return False
        defined = [found.name for found in scanned(entry.left)][:1]
        for other in clause:
            if other.at == entry.statement.at:
                return True
            if (
                other.maths.displayed
                and other.maths is not user.maths
                and other.at < entry.statement.at
            ):
                is_used = any(x.name in defined for x in scanned(other.members[-1][:200]))
                if (
                    is_used
                    and other.maths is not entry.statement.maths
                    and not self._is_part(other, user)
                ):
                    break
        return False

    @staticmethod
    def _is_part(other: Statement, user: Statement) -> bool:
        """Whether it defines an abbreviation of the user's."""
        names = {x.name for member in user.members for x in scanned(member[:400])}
        return any(x.name in names for x in scanned(other.members[0][:20]))

    @cached_property
    def _sections(self) -> dict[int, list[Statement]]:
        found = defaultdict(list)
        for statement in self.statements:
            found[statement.maths.section].append(statement)
        return found

    def variables_of(self, name: Name, section: int) -> set[str]:
        """The letters x for which this section has name(x)."""
        if section not in self._called:
            called = self._called[section] = defaultdict(set)
            for member in (x for each in self._sections[section] for x in each.members):
                for found in scanned(member):
                    inner = arguments_at(member[found.end : found.end + 12], 0)
                    if inner and (variable := whole_name(inner[0][0])):
                        called[found.name].add(variable.base)
        return self._called[section].get(name, set())
