"""The commands that list and check a manuscript's equations."""

from __future__ import annotations

import argparse
import json
import os
import re
from dataclasses import asdict

import sympy as sp

from ..errors import FeedbackError, InputError, LatexError, unknown
from ..forms import printing, unicode
from ..latex.names import notation, whole_name
from ..latex.reading.catalogue import Catalogue
from ..latex.reading.claims import Claim
from ..latex.reading.formula import Formula, read_every_way, read_latex
from ..latex.reading.grammar import parse
from ..latex.reading.manuscript import Manuscript
from ..latex.reading.sides import text_key
from ..latex.reading.vocabulary import Vocabulary
from ..latex.tokens import tokenize
from ..verify.check import symbols_of, verify
from ..verify.labels import Label
from ..verify.quantity import Quantity
from . import loading
from .output import RIGHT, exit_code, prose, wrapped

_PLAIN = re.compile(
    r"(?:\*\*|\^)\s*(?P<power>-?\d+)|(?P<number>\d*\.?\d+)[eE](?P<decades>[+-]?\d+)"
    r"|(?P<word>[^\W\d]\w*)"
)


def _expression(text: str, symbols: list[sp.Symbol], option: str) -> sp.Expr:
    """2*Omega or 2\\Omega. Plain text is turned into LaTeX, and is never run."""
    if named := [symbol for symbol in symbols if symbol.name == text.strip()]:
        return named[0]
    words = {"pi": "\\mathrm{\\pi}", "I": "\\mathrm{i}", "sqrt": "√"}
    words |= {symbol.name: f"({latex})" for symbol, latex in notation(symbols).items()}

    def latex(match: re.Match[str]) -> str:
        if match["power"]:
            return f"^{{{match['power']}}}"
        if match["number"]:
            return f"({match['number']} \\cdot 10^{{{match['decades']}}})"
        if match["word"] not in words:
            raise unknown(option, match["word"], [x.name for x in symbols], "symbol")
        return words[match["word"]]

    try:
        return read_latex(text if "\\" in text else _PLAIN.sub(latex, text), symbols)
    except LatexError as error:
        raise InputError(f"{option}: cannot read {text!r}; {error}") from None


class _Setup:
    """A model, with the paper's names for its symbols and its results."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.example, variables = loading.load(options.model)
        model = self.example.model
        self.results = {str(name): quantity for name, quantity in self.example.results.items()}
        self._variables = variables
        self.wanted = {name: name for name in self.results}
        """Each left side to look for, and the result that it is."""
        own = {symbol.name for symbol in model.symbols}
        mapped = {}
        for option, pairs in (("--name", options.name), ("--set", options.set)):
            if twice := [name for name, text in pairs if dict(pairs)[name] != text]:
                raise InputError(f"{option} gives {twice[0]} two values; keep one.")
        for paper, text in options.name:
            if text not in own and (result := self.result(text)):
                self.wanted = {paper: result} | {k: x for k, x in self.wanted.items() if k != paper}
            else:
                mapped[paper] = text
        self.asked = getattr(options, "quantity", None)
        if self.asked and not (found := self.result(self.asked)):
            raise unknown("--quantity", self.asked, self.example.results, "result")
        if self.asked:
            self.wanted = {k: x for k, x in self.wanted.items() if x == found} or {
                self.asked: found
            }
            self.asked = found
        self._brought = {
            name: symbols_of(x, model) - {*model.symbols} for name, x in self.results.items()
        }
        self.symbols = sorted(set(model.symbols).union(*self._brought.values()), key=str)
        self.names = {k: _expression(text, self.symbols, "--name") for k, text in mapped.items()}
        self.values = {k: _expression(text, self.symbols, "--set") for k, text in options.set}
        self.vocabulary = Vocabulary(self.symbols, self.names, self.values)

    def variable(self, result: str) -> sp.Symbol | None:
        """Of a steady quantity that is a function of one symbol of its own, as S(ω) is."""
        start, own = Quantity(self.results[result])._start, self._brought[result]
        is_steady = start is None or start.time is None
        return next(iter(own)) if is_steady and len(own) == 1 else None

    def result(self, name: str) -> str:
        """The result of that name, or the quantity in that variable of the model's file."""
        found = next((key for key in self.results if text_key(key) == text_key(name)), "")
        value = self._variables.get(name)
        if not found and value is not None and not isinstance(value, (sp.Symbol, int, float)):
            self.results[found := name] = value
        return found


def _claims(
    paper: Catalogue, setup: _Setup, options: argparse.Namespace
) -> list[tuple[Claim, str]]:
    """What is to be checked, and as which result."""
    reader = paper.reader(setup.vocabulary)

    def result_of(claim: Claim) -> str:
        for _, result in paper.claims(setup.wanted, [claim.entry], reader):
            return result
        raise unknown("--quantity", claim.entry.shown, setup.example.results, "result")

    found: list[tuple[Claim, str]] = []
    for file, line in options.line or [(None, None)]:
        entries = paper.picked(options.label, line, file, whole_display=bool(options.left))
        if options.left:
            sides = (x for k, x in setup.wanted.items() if text_key(k) == text_key(options.left))
            try:
                claims = [paper.by_side(reader, options.left, entries)]
            except LatexError:
                claims = list(paper.naming_of(text_key(options.left), entries))
            result = setup.asked or next(sides, "") or result_of(claims[0])
            found += [(claim, result) for claim in claims]
            continue
        labelled = paper.under_one_number(entries) if options.label is not None else entries
        named = paper.claims(setup.wanted, labelled, reader)
        is_overruled = setup.asked and all(claim.naming.problem for claim, _ in named)
        if (not named or is_overruled) and (options.label is not None or line is not None):
            claim = paper.by_place(entries)
            named = [(claim, setup.asked or result_of(claim))]
        found += named
    if not found:
        raise InputError(
            f"no equation has one of the model's results ({', '.join(setup.wanted)}) as its left "
            "side. Say what the paper calls one with --name, or pick an equation with --line, "
            f"--label or --left and say what it is with --quantity.{paper.gaps()}"
        )
    return found


def _at_argument(
    paper: Catalogue, setup: _Setup, claim: Claim, quantity: Quantity, variable: sp.Symbol
) -> tuple[Formula, Quantity]:
    """S(0), S(Ω) and g(∞) give a value to the result's own variable, and g(τ) gives it a name."""
    text, reader = claim.naming.argument, paper.reader(setup.vocabulary)
    tokens, place = tokenize(text), sp.oo
    if (name := whole_name(tokens)) and text != "\\infty" and not reader.gives(name):
        names = {**setup.names, text: variable}
        reader, place = paper.reader(Vocabulary(setup.symbols, names, setup.values)), variable
    elif text != "\\infty":
        place = parse(tokens, reader)
    remark = "" if place == variable else f"{claim.entry.shown} is read at {variable} = {place}."
    formula = read_every_way(
        reader, claim._replace(naming=claim.naming._replace(problem="", remark=remark))
    )
    if place == variable:
        return formula, quantity
    if variable in formula.expr.free_symbols:
        # Then the argument only says what else the formula depends on, as in S(Δ).
        return read_every_way(paper.reader(setup.vocabulary), claim), quantity
    return formula, quantity.limit(variable, place) if place is sp.oo else quantity.subs(
        {variable: place}
    )


def _checked(
    paper: Catalogue, setup: _Setup, claim: Claim, result: str, options: argparse.Namespace
) -> tuple[dict[str, object], list[str]]:
    """One equation's row of JSON, and its lines of text."""
    example, quantity, style = setup.example, setup.results[result], printing.natural_style()
    at, left = claim.entry.statement.at, claim.entry.shown
    file, line = paper.source.locate(at)
    place = paper.source.place(at)
    row: dict[str, object] = {"equation": left, "place": place, "file": file, "line": line}
    row |= {"quantity": result}
    lines = [f"{left if style == 'plain' else unicode.title(left)}  ({place})"]
    ranges = {str(key): ends for key, ends in (example.ranges or {}).items()} | dict(options.range)
    try:
        start = quantity._start if isinstance(quantity, Quantity) else None
        if claim.naming.steady and start and start.time is not None:
            raise LatexError(f"{left} is a steady value, but {result} is at a time.")
        if claim.naming.argument and (variable := setup.variable(result)):
            formula, quantity = _at_argument(paper, setup, claim, Quantity(quantity), variable)
        else:
            formula = read_every_way(paper.reader(setup.vocabulary), claim)
        verdict = verify(
            formula,
            example.model,
            quantity,
            ranges=ranges,
            seed=options.seed,
            tolerance=example.tolerance,
        )
    except FeedbackError as error:
        row |= {"status": "unchecked", "ok": False, "summary": f"could not check: {error}"}
        problem, *excerpt = str(error).removeprefix(f"{place}: ").split("\n")
        return row | {"error": str(error)}, [*lines, wrapped(f"  not checked: {problem}"), *excerpt]
    label = Label(result, setup.results, example.model)
    row |= {"followed": formula.followed, "at": label.where(), **verdict.as_dict()}
    if formula.followed:
        lines.append(wrapped(f"  through {', '.join(formula.followed)}"))
    if options.range:
        within = (f"{name} from {low:g} to {high:g}" for name, (low, high) in options.range)
        lines.append(wrapped(f"  only for {', '.join(within)}"))
    if made := label.where(style):
        lines.append(wrapped(f"  taken at {made}"))
    lines.append(prose(f"  {verdict._finding()}", setup.symbols, style))
    lines += [prose(f"  {text}", setup.symbols, style) for text in verdict._reservations()]
    lines += [wrapped(f"  convention: {text}") for text in verdict.conventions]
    return row | {"summary": str(verdict)}, lines


def _open(options: argparse.Namespace) -> Manuscript:
    """FILE:LINE picks a line too."""
    path, _, line = options.manuscript.rpartition(":")
    if "line" in options and line.isdecimal() and not os.path.exists(options.manuscript):
        options.line.append((None, int(line)))
        return Manuscript(path)
    return Manuscript(options.manuscript)


def check(options: argparse.Namespace) -> int:
    setup, manuscript = _Setup(options), _open(options)
    paper, rows = manuscript._catalogue, []
    for claim, result in (claims := _claims(paper, setup, options)):
        row, lines = _checked(paper, setup, claim, result, options)
        rows.append(row)
        if not options.json:
            print("\n".join(lines), flush=True)
    is_whole = options.label is None and not options.line
    entries = paper.definitions.entries
    alike = paper.similar(setup.wanted, entries, {claim.entry.statement for claim, _ in claims})
    alike = alike * (is_whole and not options.left)
    similar = [f"{x.shown} ({paper.source.place(x.statement.at)})" for x in alike]
    # A chapter that was not read may hold another such equation, and so may a mistyped side.
    absent = [x for x in setup.wanted if x not in setup.results and x not in manuscript]
    gaps = ["A file that may hold more was not read."] * bool(paper.gaps() and is_whole)
    gaps += [f"No equation has the side {side}, which --name gives." for side in absent if is_whole]
    unused = [str(x) for x in setup.vocabulary.mapped if x not in setup.vocabulary.used]
    statuses = [row["status"] for row in rows]
    code = exit_code(statuses + ["unchecked"] * len(gaps))
    if options.json:
        answer: dict[str, object] = {
            "status": ("right", "wrong", "unchecked")[code],
            "ok": not code,
        }
        answer |= {"results": rows, "unread": manuscript.unread, "gaps": gaps}
        answer |= {"similar": similar, "unused": unused}
        errors = [row["error"] for row in rows if "error" in row and len(rows) == 1] + gaps
        answer |= {"error": errors[0]} if errors else {}
        print(json.dumps(answer, indent=2))
        return code
    notes = [f"Not read: {text}" for text in manuscript.unread]
    notes += [f"Not taken for a result: {', '.join(similar)}"] * bool(similar)
    notes += [f"Given, but not met in these equations: {', '.join(unused)}"] * bool(unused)
    counts = (statuses.count(status) for status in ("right", "wrong", "unchecked"))
    total = "{} right, {} wrong, {} not checked.".format(*counts)
    print("\n".join(map(wrapped, [*notes, " ".join([total, *gaps])])))
    return code


def _clipped(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def list_equations(options: argparse.Namespace) -> int:
    paper = _open(options)
    if options.model:
        setup = _Setup(options)
        found = paper.equations(setup.symbols, names=setup.names, values=setup.values)
    elif options.name or options.set:
        raise InputError("--name and --set refer to a model's symbols; pass --model too.")
    else:
        found = paper.equations()
    found = [equation for equation in found if equation.displayed or not options.displayed]
    if options.json:
        print(json.dumps({"equations": [*map(asdict, found)], "unread": paper.unread}, indent=2))
        return RIGHT
    width = max((len(f"{x.file}:{x.line}") for x in found), default=0) + 2
    for x in found:
        labels = "".join(f"[{label}] " for label in x.labels)
        status = "not read" if x.problem else "read"
        print(f"{f'{x.file}:{x.line}':{width}}{status:10}{labels}{_clipped(x.latex, 90)}")
        if x.problem:
            print(f"{'':{width + 10}}{x.problem}")
    for text in paper.unread:
        print(wrapped(f"Not read: {text}"))
    print(f"{sum(not x.problem for x in found)} of {len(found)} equations can be read.")
    return RIGHT
