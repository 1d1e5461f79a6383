"""Reading the many ways in which a macro can be defined."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from ..tokens import commands
from .macros import Macro, Parameter, macro_of
from .tape import MismatchError, Raw, Tape, lexed, spelled, unbraced

Defined = list[tuple[str, Macro]]
NOT_UNDERSTOOD = Macro(problem="is defined in a way that is not understood")
_LONGEST_SIGNATURE = 60  # tokens
_MANDATORY = Parameter("m")


def read_name(tape: Tape) -> str:
    tape.take("*")
    name = spelled(tape.argument())
    # \newcommand{\csname x\endcsname} is not expanded by TeX, but is meant to be.
    return "\\" + name[7:-10] if name.startswith("\\csname") else name


def _counted(tape: Tape) -> list[Parameter]:
    """LaTeX's [2][default]."""
    count, default = spelled(tape.option() or []) or "0", tape.option()
    if count not in list("0123456789"):
        raise MismatchError
    first = [] if default is None else [Parameter("[", default=tuple(default))]
    return (first + [_MANDATORY] * int(count))[: int(count)]


def _command(name: str, tape: Tape) -> Defined:
    return [(name, macro_of(_counted(tape), tape.argument()))]


def _def(name: str, tape: Tape) -> Defined:
    signature = [token.text for token in tape.until(["{"])]
    body = tape.until(["}"])
    if len(signature) > _LONGEST_SIGNATURE or signature[-1:] == ["#"]:
        return [(name, NOT_UNDERSTOOD)]
    fixed, *rest = (part.split("\0")[1:] for part in "\0".join(["", *signature]).split("\0#"))
    parameters = [Parameter("=", tuple(fixed))] if fixed else []
    parameters += [Parameter("u", tuple(part[1:])) if part[1:] else _MANDATORY for part in rest]
    return [(name, macro_of(parameters, body))]


def _specified(specification: list[Raw], end: str = "") -> Iterator[Parameter]:
    """xparse's argument letters."""
    if len(specification) > 10 * _LONGEST_SIGNATURE:
        raise MismatchError
    tape = Tape(tokens=specification)
    while tape.peek():
        letter = tape.token().text
        kind = letter.lower()
        if letter == "m":
            yield _MANDATORY
        elif letter in ("s", "t"):
            yield Parameter("t", ("*" if letter == "s" else spelled(tape.argument()),))
        elif kind in ("o", "g", "d", "r"):
            marks = {"o": "[]", "g": "{}"}.get(kind) or [spelled(tape.argument()) for _ in "()"]
            default = tuple(tape.argument()) if letter.isupper() else None
            if any(token.text == "#" for token in default or ()):
                raise MismatchError
            yield Parameter("r" if kind == "r" else "d", tuple(marks), default)
        elif letter == "e":
            yield from (Parameter("e", (t.text,)) for t in tape.argument() if t.text != " ")
        elif letter == "b" and end:
            yield Parameter("u", (end,))
        elif letter not in ("+", "!"):
            raise MismatchError


def _document_command(name: str, tape: Tape) -> Defined:
    specification, body = tape.argument(), tape.argument()
    try:
        return [(name, macro_of(list(_specified(specification)), body))]
    except MismatchError:
        return [(name, NOT_UNDERSTOOD)]


def _operator(name: str, tape: Tape) -> Defined:
    return [(name, macro_of([], [*lexed("\\operatorname{"), *tape.argument(), *lexed("}")]))]


def _paired(tape: Tape, parameters: list[Parameter], parts: str) -> Macro:
    """mathtools' delimiters. ``parts`` orders what is given: before, left, right, after, inside."""
    given = {"b": [], "a": [], "i": lexed("#1")} | {part: tape.argument() for part in parts}
    left, right = (given[side] or lexed(".") for side in "lr")
    body = [*given["b"], *lexed("\\left"), *left, *given["i"], *lexed("\\right"), *right]
    inner = macro_of(parameters, body + given["a"])
    return Macro(
        (Parameter("t", ("*",)), Parameter("["), *parameters),
        tuple(part + 2 if isinstance(part, int) else part for part in inner.body),
    )


def _environment(
    name: str, parameters: list[Parameter], begin: list[Raw], end: list[Raw]
) -> Defined:
    opener, closer = f"\\begin{{{name}}}", f"\\end{{{name}}}"
    begin, end = [*lexed("\\begingroup"), *begin], [*end, *lexed("\\endgroup")]
    if parameters and parameters[-1].marks == (closer,):
        return [(opener, macro_of(parameters, begin + end))]
    return [(opener, macro_of(parameters, begin)), (closer, macro_of([], end))]


def _document_environment(name: str, tape: Tape) -> Defined:
    parameters = list(_specified(tape.argument(), f"\\end{{{name}}}"))
    return _environment(name, parameters, tape.argument(), tape.argument())


def _environ(name: str, tape: Tape) -> Defined:
    parameters = [*_counted(tape), Parameter("u", (f"\\end{{{name}}}",))]
    content = lexed(f"#{len(parameters)}")
    body = [part for t in tape.argument() for part in (content if t.text == "\\BODY" else [t])]
    return _environment(name, parameters, body, [])


def _switch(name: str, tape: Tape) -> Defined:
    setters = [
        (f"\\{name[3:]}{value}", macro_of([], [Raw(t, 0) for t in ("\\let", name, f"\\if{value}")]))
        for value in ("true", "false")
    ]
    return [(name, Macro(body=(Raw("\\iffalse", 0),))), *setters]


def expl3_name(tape: Tape) -> str:
    """What \\cs_set:Npn or its kin defines. The tape is just past \\cs."""
    verb = ""
    while re.fullmatch(r"[\w:]", tape.peek()):
        verb += tape.token().text
    return tape.peek() if re.match(r"_(?:g?set|new)\w*:", verb) else ""


def keyed(tokens: list[Raw]) -> dict[str, list[Raw]]:
    """The values of a list such as name={a}, symbol=b."""
    tape, values = Tape(tokens=[*tokens, Raw(",", 0)]), {}
    while tape.peek():
        entry = Tape(tokens=[*tape.until([","]), Raw("=", 0)])
        key = spelled(entry.until(["="]))
        entry.peek()
        value = entry.pending[:0:-1]
        while value and value[-1].text == " ":
            value.pop()
        values[key] = unbraced(value)
    return values


def _glossary_entry(name: str, tape: Tape) -> Defined:
    values = keyed(tape.argument())
    shown = {"gls": values.get("text") or values.get("name"), "glssymbol": values.get("symbol")}
    return [(f"\\{use}:{name}", macro_of([], value)) for use, value in shown.items() if value]


_READERS: dict[str, Callable[[str, Tape], Defined]] = {
    "newcommand renewcommand providecommand DeclareRobustCommand newrobustcmd renewrobustcmd "
    "providerobustcmd": _command,
    "def gdef edef xdef": _def,
    " ".join(
        f"{verb}{kind}DocumentCommand"
        for verb in ("New", "Renew", "Provide", "Declare")
        for kind in ("", "Expandable")
    ): _document_command,
    "DeclareMathOperator": _operator,
    "DeclarePairedDelimiter": lambda name, tape: [(name, _paired(tape, [_MANDATORY], "lr"))],
    "DeclarePairedDelimiterX": lambda name, tape: [(name, _paired(tape, _counted(tape), "lri"))],
    "DeclarePairedDelimiterXPP": lambda name, tape: [
        (name, _paired(tape, _counted(tape), "blrai"))
    ],
    "newenvironment renewenvironment": lambda name, tape: _environment(
        name, _counted(tape), tape.argument(), tape.argument()
    ),
    "NewDocumentEnvironment RenewDocumentEnvironment DeclareDocumentEnvironment": (
        _document_environment
    ),
    "NewEnviron RenewEnviron": _environ,
    "excludecomment": lambda name, tape: _environment(
        name, [Parameter("u", (f"\\end{{{name}}}",))], [], []
    ),
    "newif": _switch,
    "newglossaryentry": _glossary_entry,
    # These change a meaning in ways that are not followed, so the old one must go.
    "renewcommandx newcommandx patchcmd xpatchcmd apptocmd pretocmd preto futurelet": (
        lambda name, tape: [(name, NOT_UNDERSTOOD)]
    ),
}
DEFINERS = {command: read for names, read in _READERS.items() for command in commands(names)}
APPENDERS = commands("appto gappto g@addto@macro")
COPIERS = commands("let glet LetLtxMacro NewCommandCopy RenewCommandCopy DeclareCommandCopy")
