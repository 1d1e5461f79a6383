"""A macro: the arguments that it takes, and what it makes of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .tape import MismatchError, Raw, Tape, unbraced

NO_VALUE, TRUE, FALSE = "\\NoValue", "\\BooleanTrue", "\\BooleanFalse"


class Parameter(NamedTuple):
    """Kinds are xparse's letters m, d, r, t, e and u; [ is LaTeX's option, = is fixed text."""

    kind: str
    marks: tuple[str, ...] = ()
    default: tuple[Raw, ...] | None = None

    def read(self, tape: Tape) -> list[Raw] | None:
        kind, marks = self.kind, self.marks
        if kind == "m":
            return tape.argument()
        if kind == "[":
            return tape.option()
        if kind == "u":
            return unbraced(tape.until(marks))
        if kind == "=":
            if not all(mark == " " or tape.take(mark) for mark in marks):
                raise MismatchError
            return []
        if not tape.take(marks[0]):
            if kind == "r":
                raise MismatchError
            return None
        if kind == "t":
            return []
        return tape.argument() if kind == "e" else tape.until(marks[1:], marks[0].strip("{"))


class Macro(NamedTuple):
    parameters: tuple[Parameter, ...] = ()
    body: tuple[Raw | int, ...] = ()  # a number stands for an argument, counted from 0
    problem: str = ""  # why it cannot be used

    @property
    def texts(self) -> list[str]:
        return [part.text for part in self.body if isinstance(part, Raw)]

    @property
    def alias(self) -> str:
        """The one token that it stands for, if it is no more than that."""
        return "".join(self.texts) if len(self.body) == 1 else ""

    @property
    def shape(self) -> tuple[object, ...]:
        """What two definitions share if they mean the same."""
        defaults = [[token.text for token in p.default or ()] for p in self.parameters]
        body = [part if isinstance(part, int) else part.text for part in self.body]
        return [p[:2] for p in self.parameters], defaults, body, self.problem

    @property
    def drops_an_argument(self) -> bool:
        used = {part for part in self.body if isinstance(part, int)}
        return len(used) < sum(parameter.kind != "=" for parameter in self.parameters)

    def arguments(self, use: Raw, tape: Tape) -> list[list[Raw]]:
        found: dict[int, list[Raw] | None] = {}
        for index, parameter in enumerate(self.parameters):
            if index in found:
                continue
            found[index] = parameter.read(tape)
            # Embellishments such as e{^_} may come in any order.
            while parameter.kind == "e" and (waiting := self._embellishment(tape.peek(), found)):
                found[waiting[0]] = self.parameters[waiting[0]].read(tape)
        arguments = []
        for index, parameter in enumerate(self.parameters):
            value = found[index]
            if parameter.kind == "t":
                value = [Raw(FALSE if value is None else TRUE, use.at)]
            elif value is None:
                default = (Raw(NO_VALUE, 0),) if parameter.default is None else parameter.default
                value = [Raw(token.text, use.at, use.depth + 1) for token in default]
            arguments += [value] * (parameter.kind != "=")
        return arguments

    def _embellishment(self, mark: str, found: dict[int, list[Raw] | None]) -> list[int]:
        return [
            index
            for index, parameter in enumerate(self.parameters)
            if parameter[:2] == ("e", (mark,)) and found.get(index) is None
        ]

    def size(self, arguments: list[list[Raw]]) -> int:
        return sum(len(arguments[part]) + 1 if isinstance(part, int) else 1 for part in self.body)

    def filled(self, use: Raw, arguments: list[list[Raw]]) -> list[Raw]:
        result: list[Raw] = []
        for part in self.body:
            if isinstance(part, int):
                result += arguments[part]
            else:
                result.append(Raw(part.text, use.at, use.depth + 1, part.plain, part.fault))
        return result


def macro_of(parameters: Sequence[Parameter], body: Sequence[Raw]) -> Macro:
    count = sum(parameter.kind != "=" for parameter in parameters)
    numbers = {str(index + 1): index for index in range(min(count, 9))}

    def parts() -> Iterator[Raw | int]:
        tokens = iter(body)
        for token in tokens:
            if token.text != "#" or (following := next(tokens, None)) is None:
                yield token
            elif following.text in numbers:
                yield numbers[following.text]
            else:
                yield from (token, following)[following.text == "#" :]

    return Macro(tuple(parameters), tuple(parts()))
