"""Reading a statement, following the abbreviations and functions that others define."""

from __future__ import annotations

import re

import sympy as sp

from ...algebra.nodes import children, postorder
from ...budget import checkpoint
from ...errors import LatexError, LimitError
from ..names import Name, as_latex, flatten, name_of
from ..tokens import Token
from .calls import scanned
from .conventions import Conventions, Trace
from .decorations import EQUALS
from .definitions import Definitions, Entry, around, is_meaning, is_measured, is_number
from .grammar import parse
from .resolver import CONSTANTS, Bound
from .sides import Call, arguments_at, head, side_key, spoken
from .statements import split
from .vocabulary import Vocabulary

DEEPEST_DEFINITION = 60
LONGEST_FORMULA = 200_000  # tokens
LARGEST_EXPANSION = 50_000_000  # nodes, with every abbreviation written out
MOST_APPLIED = 200_000  # tokens, over all uses of functions in one formula
_MOST_DEFINITIONS = 30
_REMAINDER = re.compile(r"(?:\\mathcal)?[Oo][(\[].*[)\]]|\\dots")


class _CircularError(LatexError):
    pass


class Reader:
    """The symbol table of one text: the given symbols, then what its statements define.

    Without a vocabulary, every name is a symbol and no definition is followed.
    """

    def __init__(
        self, definitions: Definitions, vocabulary: Vocabulary | None, conventions: Conventions
    ) -> None:
        self.source, self.conventions = definitions.source, conventions
        self.is_open = vocabulary is None
        self.definitions, self.vocabulary = definitions, vocabulary or Vocabulary([])
        self.given = dict(self.vocabulary.given)
        for name in self.vocabulary.displaced & definitions.by_side.keys():
            del self.given[name]
        self.trail: list[Entry] = []
        self.edited: dict[Entry, list[Token]] = {}
        self.applied_tokens = 0
        self._read: dict[object, tuple[sp.Basic, Trace] | LatexError] = {}

    def with_conventions(self, conventions: Conventions) -> Reader:
        other = Reader(self.definitions, self.vocabulary, conventions)
        other.given = self.given
        return other

    def gives(self, name: Name | Call) -> bool:
        return name in self.given

    def alike(self, name: Name) -> Name | None:
        found = self.vocabulary.alike(name)
        return found if found in self.given else None

    def _entries(self, name: Name | Call) -> list[Entry]:
        if self.is_open:
            return []
        if isinstance(name, Call):
            return self._around(self.definitions.by_side.get(name, []))
        found = self._around(self.definitions.of(name))
        # A line such as "i = 1", "θ = π" or "ħ = 1.05e-34" does not redefine the constant.
        if str(name) in ("e", "i", "\\pi", "\\hbar") or spoken(name) in ("kB", "kb"):
            return found if self.conventions.strict and str(name) not in "ei\\pi" else []
        if str(name) in ("\\theta", "\\Theta"):
            found = [x for x in found if x.statement.maths.displayed or not x.is_number]
        # In P = a = Q, the statement that is being read does not define Q for itself.
        user = [entry.statement for entry in self.trail[-1:]]
        return [x for x in found if x.leads or x.statement not in user]

    def _around(self, entries: list[Entry]) -> list[Entry]:
        return around(entries, self.trail[-1].statement.at if self.trail else 0)

    def _functions(self, name: Name) -> list[Entry]:
        return [] if self.is_open else self._around(self.definitions.functions.get(name, []))

    def _powers(self, name: Name | Call) -> list[tuple[Name, sp.Rational]]:
        """The text may define its square or its reciprocal."""
        if isinstance(name, Call) or name.sup or self.conventions.strict or str(name) in "ei":
            return []
        powers = ((name._replace(sup=str(n)), sp.Rational(1, n)) for n in (-1, 2))
        return [(power, n) for power, n in powers if self._entries(power)]

    def defines(self, name: Name | Call) -> bool:
        return bool(self._entries(name) or self._powers(name))

    def is_function(self, name: Name) -> bool:
        return not self.is_open and name in self.definitions.functions

    def is_modulated(self, name: Name) -> bool:
        """Whether the text defines name(x) by the bare name, as in Ω(t) = Ω cos t."""
        entries = self._functions(name)
        entries = entries and self.definitions.nearest(entries, self.trail[-1].statement)
        return any(
            found.name == name and not arguments_at(tokens, found.end)
            for tokens in (entry.equals[-1] for entry in entries)
            for found in scanned(tokens)
        )

    def variables_of(self, name: Name) -> set[str]:
        return self.definitions.variables_of(name, self.trail[-1].statement.maths.section)

    def subject(self) -> Name | None:
        """The name on the left of the statement that is being read."""
        found = head(self.trail[-1].left)
        return found[0] if found else None

    def names(self) -> list[Name]:
        defined = () if self.is_open else self.definitions.names
        return [*(name for name in self.given if isinstance(name, Name)), *defined[:20]]

    def lookup(self, name: Name | Call, bound: Bound) -> sp.Basic | None:
        if name in self.given:
            value = self.given[name]
            if name in self.vocabulary.mapped:
                self.conventions.note(f"{name} is {value}, as given.")
            return value
        if entries := self._entries(name):
            return self.follow(entries, str(name), bound)
        for power, exponent in self._powers(name):
            root = "reciprocal" if exponent < 0 else "positive root"
            self.conventions.note(f"{name} is the {root} of {power}.")
            return self.follow(self._entries(power), str(power), bound) ** exponent
        return None

    def applied(self, call: Call, arguments: list[list[Token]], bound: Bound) -> sp.Basic | None:
        """By the text's definition of that value, or of the function."""
        entries = [x for x in self._functions(call.name) if len(_parameters(x)) == len(arguments)]
        entries = [x for x in entries if all(x is not other for other in self.trail)]
        if not entries:
            return self.follow(own, str(call), bound) if (own := self._entries(call)) else None
        entries = self.definitions.nearest(entries, self.trail[-1].statement)
        # n(ω_L) = ... gives one value, where n(ω) = ... gives them all.
        general = [x for x in entries if not any(name.sub for name in _parameters(x))]
        entries = [x for x in entries if side_key(x.left) == call] or general
        if not entries:
            return None
        values = [self._argument(tokens, bound) for tokens in arguments]
        bounds = {}
        for entry in entries:
            self.applied_tokens += len(entry.equals[-1]) + 10
            if self.applied_tokens > MOST_APPLIED:
                raise LimitError(
                    f"{self.source.place(entry.statement.at)}: uses of {call.name} expand past the "
                    f"limit of {MOST_APPLIED} tokens. Write it out."
                )
            bounds[id(entry)] = dict(bound)
            for name, value, written in zip(_parameters(entry), values, call.arguments):
                if isinstance(value, LatexError) and written != str(name):
                    raise value
                bounds[id(entry)] |= {} if isinstance(value, LatexError) else {name: value}
        entry = self.choose(entries, str(call), bounds)
        return self._followed(entry, bounds[id(entry)])

    def _argument(self, tokens: list[Token], bound: Bound) -> sp.Basic | LatexError:
        try:
            return parse(tokens, self, bound)
        except LatexError as error:
            return error

    def polynomial(self, name: Name, variable: Name, root: sp.Symbol) -> sp.Expr | None:
        found = self.definitions.by_side.get(Call(name, (str(variable),)))
        if not found:
            return None
        nearest = min(found, key=lambda x: abs(x.statement.at - self.trail[-1].statement.at))
        return parse(nearest.equals[-1], self, {variable: root})

    def follow(self, entries: list[Entry], shown: str, bound: Bound) -> sp.Basic:
        # Only a function's arguments reach into definitions, and not an integral's variable.
        bound = {name: value for name, value in bound.items() if not value.is_Dummy}
        entries = self.definitions.nearest(entries, self.trail[-1].statement)
        return self._followed(self.choose(entries, shown, {id(x): bound for x in entries}), bound)

    def _followed(self, entry: Entry, bound: Bound) -> sp.Basic:
        self.conventions.trace.followed[entry] = None
        return self.value(entry, bound)

    def choose(self, options: list[Entry], shown: str, bounds: dict[int, Bound]) -> Entry:
        """The one meant. A display wins over the prose, but nothing wins by being readable."""
        spellings = {_spelling(entry): entry for entry in reversed(options)}
        options = sorted(spellings.values(), key=lambda entry: entry.statement.at)
        if len(options) == 1:
            return options[0]
        if len(options) > _MOST_DEFINITIONS:
            raise LatexError(
                f"{shown} is defined in over {_MOST_DEFINITIONS} ways. {self._advice(shown)}"
            )
        shown_ones = [entry for entry in options if entry.statement.maths.displayed] or options
        asides = [x for x in options if x not in shown_ones and not is_meaning(x.equals[-1])]
        values = {}
        for entry in shown_ones + asides:
            outer, self.conventions.trace = self.conventions.trace, Trace()
            try:
                values[entry] = self.value(entry, bounds.get(id(entry), {}))
            except _CircularError:
                raise
            except LatexError as error:
                if len(shown_ones + asides) == 1:
                    raise
                raise LatexError(
                    f"{shown} is defined in more than one way ({self._places(options)}), and one "
                    f"cannot be read. {self._advice(shown)}\n{error}"
                ) from None
            finally:
                self.conventions.trace = outer
        first = shown_ones[0]
        if any(values[entry] != values[first] for entry in shown_ones):
            places = self._places(shown_ones)
            raise LatexError(
                f"{shown} is defined in more than one way ({places}). {self._advice(shown)}"
            )
        rival = next((entry for entry in asides if values[entry] != values[first]), None)
        if rival is None or self.conventions.strict:
            return first
        usual, other = (f"in {self._places([entry])}" for entry in (first, rival))
        if not self.trail:
            self.conventions.note(f"{shown} is also given {other}, which was not read.")
            return first
        departs = self.conventions.departs(rival.statement.at, shown, usual, other, "")
        return rival if departs else first

    def _advice(self, shown: str) -> str:
        return f"Say what {shown} is with names." if self.trail else "Pick one by its line."

    def _places(self, entries: list[Entry]) -> str:
        return "; ".join(self.source.place(entry.statement.at) for entry in entries[:6])

    def value(self, entry: Entry, bound: Bound) -> sp.Basic:
        key = (entry, *bound.items())
        if key not in self._read:
            self._enter(entry)
            outer, self.conventions.trace = self.conventions.trace, Trace()
            try:
                self._read[key] = self._right_side(entry, bound), self.conventions.trace
            except LatexError as error:
                if not isinstance(error, _CircularError) or len(self.trail) > 8:
                    self._read[key] = error
                raise
            finally:
                self.trail.pop()
                self.conventions.trace = outer
        result = self._read[key]
        if isinstance(result, LatexError):
            raise result.with_traceback(None)
        self.conventions.trace.absorb(result[1])
        return result[0]

    def _enter(self, entry: Entry) -> None:
        checkpoint()
        at = entry.statement.at
        if any(entry is other for other in self.trail):
            cycle = " → ".join(x.shown or "the formula" for x in (*self.trail, entry))
            raise _CircularError(
                *self.source.error(at, f"the definitions are circular: {cycle}.").args
            )
        if len(self.trail) >= DEEPEST_DEFINITION or sum(map(len, entry.equals)) > LONGEST_FORMULA:
            raise LimitError(
                f"{self.source.place(at)}: past the limit of {DEEPEST_DEFINITION} nested "
                f"definitions, or of {LONGEST_FORMULA} tokens in one formula."
            )
        self.trail.append(entry)

    def claimed(self, entry: Entry) -> int:
        """Which member of a chain is its result: the last, unless that only names or prices it."""
        index = len(entry.equals) - 1
        while index and not self.conventions.strict:
            last, before = entry.equals[index], entry.equals[index - 1]
            name = side_key(last)
            is_defined = any(x.statement is not entry.statement for x in self._own(name))
            is_new_name = not isinstance(name, str) and not is_defined and not self._is_given(name)
            is_value = is_measured(last) and not is_number(before) and not is_meaning(before)
            if not (is_new_name or is_value or self._abbreviates(entry, index)):
                break
            index -= 1
        return index

    def _abbreviates(self, entry: Entry, index: int) -> bool:
        """Whether a member follows ≡ and a formula, and so only brings in a shorter notation."""
        statement, before = entry.statement, entry.equals[index - 1]
        marks = zip(statement.relations[-20:], statement.members[1:][-20:])
        if not any(mark == "\\equiv" and x is entry.equals[index] for mark, x in marks):
            return False
        names = [found.name for found in scanned(before)]
        is_given = [self.gives(name) or str(name) in CONSTANTS for name in names]
        return bool(names) and all(is_given) and not is_meaning(before)

    def _own(self, side: Name | Call | str) -> list[Entry]:
        if isinstance(side, Call):
            return self._functions(side.name)
        return [] if isinstance(side, str) else [x for x in self._entries(side) if x.leads]

    def _is_given(self, side: Name | Call) -> bool:
        name = side.name if isinstance(side, Call) else side
        root = name._replace(sup="")
        is_constant = str(root) in ("e", "i", "\\pi", "\\hbar")
        is_power = bool(name.sup) and (self.is_open or self.gives(root) or self.defines(root))
        is_product = name.base.isalpha() and len(name.base) > 1
        is_product |= " " in name.base and not name.base.startswith("\\langle")
        is_known = self.gives(side) or self.gives(name) or self.alike(name) is not None
        return is_known or is_constant or is_power or is_product

    def _right_side(self, entry: Entry, bound: Bound) -> sp.Basic:
        statement, conventions = entry.statement, self.conventions
        index = self.claimed(entry)
        tokens = self._without_remainder(self.edited.get(entry, entry.equals[index]), entry)
        if not tokens:
            raise self.source.error(statement.at, "there is no formula here to read.")
        self._note_the_cut(entry, index)
        value = parse(tokens, self, bound)
        sizes: dict[sp.Basic, int] = {}
        for node in postorder(value):
            sizes[node] = 1 + sum(sizes[child] for child in children(node))
        if sizes[value] > LARGEST_EXPANSION:
            raise LimitError(
                f"{self.source.place(statement.at)}: written out, this formula is past "
                f"the limit of {LARGEST_EXPANSION} nodes."
            )
        for remark in statement.remarks:
            conventions.note(remark)
        for hedge in statement.hedges:
            conventions.trace.hedges[f"{entry.shown or 'it'} {hedge}"] = None
            conventions.rely(
                statement.at,
                f"{entry.shown or 'It'} {hedge}, which was not taken into account.",
                f"this formula {hedge}, which is no condition that can be read.",
            )
        return value

    def _note_the_cut(self, entry: Entry, index: int) -> None:
        conventions, at, shown = self.conventions, entry.statement.at, entry.shown or "it"
        if not entry.is_claim:
            raise self.source.error(
                at, f"this is a condition with {entry.relation}, not a formula."
            )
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

    def _without_remainder(self, tokens: list[Token], entry: Entry) -> list[Token]:
        """Without a closing + O(x²) or + ..., which make it approximate."""
        tail = split(tokens[-60:], {"+", "-"})[0][-1]
        is_remainder = len(tail) < len(tokens) and _REMAINDER.fullmatch(flatten(tail))
        if not is_remainder or self.conventions.strict or self.gives(Name(tail[0].text)):
            return tokens
        self.conventions.note(f"The remainder {as_latex(tail)} is left out.")
        self.conventions.trace.hedges[f"{entry.shown or 'it'} has a remainder"] = None
        return tokens[: -len(tail) - 1]


def _spelling(entry: Entry) -> tuple[str, ...]:
    return tuple(token.text for token in (*entry.left, *entry.equals[-1]))


def _parameters(entry: Entry) -> list[Name]:
    call = side_key(entry.left)
    assert isinstance(call, Call)
    return [name for text in call.arguments if (name := name_of(text))]
