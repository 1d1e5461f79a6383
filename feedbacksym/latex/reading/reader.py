"""Reading a statement, following the abbreviations and functions that others define."""

from __future__ import annotations

import re

import sympy as sp

from ...algebra.nodes import written_size
from ...budget import checkpoint
from ...errors import LatexError, LimitError
from ..names import Name, flatten, name_of
from ..tokens import Token
from .arithmetic import solved
from .calls import scanned
from .chains import claimed, note_the_cut, without_remainder
from .conventions import Conventions, Trace
from .decorations import EQUALS
from .definitions import Definitions, Entry, is_meaning
from .grammar import parse
from .scope import Scope
from .sides import Call, side_key
from .table import Bound
from .vocabulary import Vocabulary

DEEPEST_DEFINITION = 60
LONGEST_FORMULA = 200_000  # tokens
LARGEST_EXPANSION = 50_000_000  # nodes, with every abbreviation written out
MOST_APPLIED = 200_000  # tokens, over all uses of functions in one formula
_MOST_DEFINITIONS = 30

_STATED_ROOT = re.compile(
    r"the(largestreal|\d+\w\w\(byRe,thenIm\))rootof"
)  # as the writer words it


class _CircularError(LatexError):
    pass


class Reader(Scope):
    def __init__(
        self, definitions: Definitions, vocabulary: Vocabulary | None, conventions: Conventions
    ) -> None:
        super().__init__(definitions, vocabulary, conventions)
        self.edited: dict[Entry, list[Token]] = {}
        self.applied_tokens = 0
        self._is_solving = False
        self._read: dict[object, tuple[sp.Basic, Trace] | LatexError] = {}

    def afresh(self, flipped: frozenset[str] = frozenset()) -> Reader:
        """One that has read nothing yet, and departs from these usual readings."""
        conventions = Conventions(self.source, strict=False, flipped=flipped)
        other = Reader(self.definitions, self.vocabulary, conventions)
        other.given = self.given
        return other

    def lookup(self, name: Name | Call, bound: Bound) -> sp.Basic | None:
        if name in self.given:
            value = self.given[name]
            if name in self.vocabulary.mapped:
                self.conventions.note(f"{name} is {value}, as given.")
                self.vocabulary.used.add(name)
            return value
        powers = {name: sp.S.One} | dict(self._powers(name))
        options = {entry: power for power in powers for entry in self.entries_for(power)}
        if not options:
            return None
        nearest = self.definitions.nearest([*options], self.trail[-1].statement)
        is_far = not any(map(self.is_near, nearest))
        if is_far and isinstance(name, Name) and (value := self.implied(name, bound)) is not None:
            return value
        power = next(power for power in powers if any(options[x] == power for x in nearest))
        if power != name:
            root = "reciprocal" if powers[power] < 0 else "positive root"
            self.conventions.note(f"{name} is the {root} of {power}.")
        value = self.follow([x for x in nearest if options[x] == power], str(power), bound)
        return value if power == name else value ** powers[power]

    def implied(self, name: Name, bound: Bound) -> sp.Basic | None:
        """By a relation beside the statement, such as "where T = 1/Γ" or "with Ω = 2g"."""
        if self.is_open or self.conventions.strict or self._is_solving:
            return None
        user, unknown = self.trail[-1].statement, sp.Dummy("x", positive=True)
        for other in self.definitions.clause(user)[:12]:
            names = [x.name for member in other.members for x in scanned(member[:60])]
            is_equation = len(other.relations) == 1 and other.relations[0] in EQUALS
            if other.at == user.at or other.is_case or not is_equation or names.count(name) != 1:
                continue
            self._is_solving = True
            try:
                sides = [parse(x, self, {**bound, name: unknown}) for x in other.members]
            except LatexError:
                continue
            finally:
                self._is_solving = False
            side, value = sides if sides[0].has(unknown) else sides[::-1]
            if (found := solved(side, unknown, value)) is not None:
                place = self.source.place(other.at)
                self.conventions.note(f"{other} ({place}) is solved for {name}.")
                return found
        return None

    def applied(self, call: Call, arguments: list[list[Token]], bound: Bound) -> sp.Basic | None:
        """By the text's definition of that value, or of the function."""
        entries = [
            x for x in self.functions_for(call.name) if len(_parameters(x)) == len(arguments)
        ]
        entries = [x for x in entries if all(x is not other for other in self.trail)]
        if self.gives(call.name):
            # Another chapter's f(ω) need not be this one's f(t).
            entries = [x for x in entries if self.is_near(x) or side_key(x.left) == call]
        inverse = call._replace(name=call.name._replace(sup="-1"))
        if not entries and not call.name.sup and self.functions_for(inverse.name):
            self.conventions.note(f"{call} is the reciprocal of {inverse}.")
            value = self.applied(inverse, arguments, bound)
            return None if value is None else 1 / value
        if not entries:
            if not (own := self.entries_for(call)):
                return None
            own = self.definitions.nearest(own, self.trail[-1].statement)
            return self.follow(own, str(call), bound)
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
        return self._followed(self.choose(entries, shown, {id(x): bound for x in entries}), bound)

    def _followed(self, entry: Entry, bound: Bound) -> sp.Basic:
        self.conventions.trace.followed[entry] = None
        if entry.is_number and not self.conventions.strict:
            place = self.source.place(entry.statement.at)
            self.conventions.note(f"{entry.shown} has the value that is set in {place}.")
        elif not self.is_near(entry) and not self.conventions.strict:
            place = self.source.place(entry.statement.at)
            self.conventions.note(f"{entry.shown} is as in another section ({place}).")
        try:
            return self.value(entry, bound)
        except _CircularError:
            raise
        except LatexError as error:
            problem, *excerpt = str(error).split("\n")
            need = f" It is needed for {entry.shown}." * (len(self.trail) == 1)
            raise LatexError("\n".join([problem + need, *excerpt])) from None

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
        if not self.trail and (formulas := [x for x in options if not x.is_expectation]):
            # P = tr(ρA) says what P is. It is no rival to a formula in the parameters.
            for entry in (x for x in options if x.is_expectation):
                self.conventions.note(
                    f"{shown} as an expectation value, in {self._places([entry])}, was not read."
                )
            options = formulas
        shown_ones = [entry for entry in options if entry.statement.maths.displayed] or options
        asides = [x for x in options if x not in shown_ones and not is_meaning(x.equals[-1])]
        for entry in (x for x in options if x not in shown_ones + asides):
            place = self._places([entry])
            self.conventions.note(f"{shown} in terms of operators, in {place}, was not read.")
        values = {}
        for entry in shown_ones + asides:
            try:
                with self.conventions.apart():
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
        departs = self.conventions.departs(
            rival.statement.at, shown, usual, other, "", as_printed=False
        )
        return rival if departs else first

    def _advice(self, shown: str) -> str:
        return (
            f"Say what {shown} is with names= or --name." if self.trail else "Pick one by its line."
        )

    def _places(self, entries: list[Entry]) -> str:
        return "; ".join(self.source.place(entry.statement.at) for entry in entries[:6])

    def value(self, entry: Entry, bound: Bound) -> sp.Basic:
        key = (entry, *bound.items())
        if key not in self._read:
            self._enter(entry)
            try:
                with self.conventions.apart() as trace:
                    self._read[key] = self._right_side(entry, bound), trace
            except LatexError as error:
                if not isinstance(error, _CircularError) or len(self.trail) > 8:
                    self._read[key] = error
                raise
            finally:
                self.trail.pop()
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

    def _right_side(self, entry: Entry, bound: Bound) -> sp.Basic:
        statement, conventions = entry.statement, self.conventions
        index = claimed(self, entry)
        tokens = without_remainder(self, self.edited.get(entry, entry.equals[index]), entry)
        texts = (flatten(tokens[:80]).removeprefix("\\text{"), *statement.words)
        if any(_STATED_ROOT.match(text.replace(" ", "")) for text in texts):
            raise self.source.error(
                statement.at,
                "a root that is stated by its equation cannot be read; pass the ClosedForm itself.",
            )
        if not tokens:
            raise self.source.error(statement.at, "there is no formula here to read.")
        note_the_cut(self, entry, index)
        value = parse(tokens, self, bound)
        if written_size(value) > LARGEST_EXPANSION:
            raise LimitError(
                f"{self.source.place(statement.at)}: written out, this formula is past "
                f"the limit of {LARGEST_EXPANSION} nodes."
            )
        for remark in statement.remarks:
            conventions.note(remark)
        for words in statement.words:
            conventions.rely(
                statement.at,
                f'The words "{words}" are no part of the formula.',
                f'cannot read the words "{words}" in a formula; remove them.',
            )
        for hedge in statement.hedges:
            conventions.trace.hedges[f"{entry.shown or 'it'} {hedge}"] = None
            conventions.rely(
                statement.at,
                f"{entry.shown or 'It'} {hedge}, which was not taken into account.",
                f"this formula {hedge}, which is no condition that can be read.",
            )
        return value


def _spelling(entry: Entry) -> tuple[str, ...]:
    return tuple(token.text for token in (*entry.left, *entry.equals[-1]))


def _parameters(entry: Entry) -> list[Name]:
    call = side_key(entry.left)
    assert isinstance(call, Call)
    return [name for text in call.arguments if (name := name_of(text))]
