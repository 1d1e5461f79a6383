"""Sentences and numbered equations, with each definition stated once, before it is needed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, TypeAlias

import sympy as sp

from ..algebra.nodes import ModeSum
from ..models.description import Ket, Letter, Phrase, Quoted, Shown
from .kets import Kets, is_printable
from .letters import Letters
from .names import escape, name_latex, notation
from .writer import Box, Writer, box, nodes_of, text_of, width_of

_WIDEST_INLINE = 150
_INSIDE_A_PRODUCT = 8  # counts as so many brackets, where a line may break
_MOST_KEPT_TOGETHER = 8  # lines of one equation, on one page
_GAP = 26  # between equations that share a row


@dataclass(frozen=True)
class Markup:
    """LaTeX that is ready to print. All other text is escaped."""

    latex: str


@dataclass(frozen=True)
class Ref:
    """The number of the equation that has this key."""

    key: Hashable


@dataclass(frozen=True)
class Value:
    """A "formula" as it is; an "operator" with kets, or as a "factor" in a product; or a "state"
    with kets, from its upper triangle. One that ``is_derived`` shares the page's definitions."""

    tree: sp.Basic
    kind: Literal["formula", "operator", "factor", "state"] = "formula"
    is_derived: bool = False


Joined: TypeAlias = tuple[str | sp.Expr, ...]  # LaTeX with formulas set into it
Piece: TypeAlias = str | Joined | Value  # a line may break before each
Part: TypeAlias = Phrase | Markup | Ref | Value


@dataclass(frozen=True)
class Equation:
    """``left`` is LaTeX that is ready to print; without one, the pieces are a whole statement."""

    left: str | Joined
    right: Sequence[Piece]
    key: Hashable = None


@dataclass(frozen=True)
class Heading:
    title: str


Item: TypeAlias = Sequence[Part] | Shown | Equation | Heading


def _parts(item: Item) -> Iterator[object]:
    if isinstance(item, Shown):
        yield from (item.name, item.value)
    elif not isinstance(item, Heading):
        for part in (item.left, *item.right) if isinstance(item, Equation) else item:
            yield from part if isinstance(part, tuple) else [part]


def derived_in(items: Iterable[Item]) -> list[sp.Basic]:
    parts = (part for item in items for part in _parts(item))
    return list(dict.fromkeys(x.tree for x in parts if isinstance(x, Value) and x.is_derived))


def symbols_in(items: Iterable[Item], letters: Letters) -> set[sp.Symbol]:
    """The symbols of their formulas. ``letters`` learns which names they use."""
    found: set[sp.Symbol] = set()
    for part in (part for item in items for part in _parts(item)):
        tree = part.tree if isinstance(part, Value) else part
        if isinstance(part, Letter):
            letters.name(part)
        elif isinstance(tree, sp.Basic):
            entries = sp.Tuple(*tree.values()) if tree.is_Matrix else tree
            found |= {node for node in nodes_of(entries) if node.is_Symbol}
    return found


class Page:
    """``written`` has each derived value in terms of the abbreviations in ``definitions``."""

    def __init__(
        self,
        letters: Letters,
        symbols: set[sp.Symbol],
        width: float,
        written: Mapping[sp.Basic, sp.Basic] | None = None,
        definitions: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self._letters, self._written = letters, written or {}
        self._definitions = definitions or {}
        names = notation({x for x in symbols if not x.is_Dummy} | set(self._definitions))
        self._writer = writer = Writer(names, width, [*letters.used, "e"], decimals=True)
        for dummy in sorted((x for x in symbols if x.is_Dummy), key=sp.default_sort_key):
            names[dummy] = name_latex(writer.pool.take("s u x")[0])
        self._kets, self._room = Kets(writer, letters), writer.room
        self._numbers: dict[Hashable, int] = {}
        self._count = self._moved = 0
        self._lines: list[str] = []
        self._last_row: int | None = None  # of a display that still lacks its punctuation

    def source(self, items: Iterable[Item]) -> str:
        sentence: Sequence[Part] | None = None
        for is_maths, run in groupby(items, lambda item: isinstance(item, (Shown, Equation))):
            equations = []
            for item in run:
                if isinstance(item, (Shown, Equation)):
                    equations.append(self._equation(item))
                    continue
                self._passage(sentence, [])
                sentence = None if isinstance(item, Heading) else item
                if isinstance(item, Heading):
                    self._say(self._heading(item.title))
            if is_maths:
                self._passage(sentence, equations)
                sentence = None
        self._passage(sentence, [])
        self._punctuate(".")
        return "\n".join(self._lines)

    def _equation(self, item: Shown | Equation) -> Equation:
        if isinstance(item, Equation):
            return item
        value = Value(item.value, "operator" if item.value.is_Matrix else "formula")
        return Equation(self._letters.name(item.name), [value], item.name)

    def _passage(self, sentence: Sequence[Part] | None, equations: list[Equation]) -> None:
        """New definitions, a sentence, its equations, and where to find the older definitions."""
        trees = [self._written[tree] for tree in derived_in(equations)]
        before = self._count
        self._define(self._needed(trees))
        self._writer.used = set()
        if sentence is not None:
            self._say("".join(map(self._inline, sentence)))
        moved = self._display(equations)
        used = self._writer.used | {x for tree in (*trees, *moved) for x in nodes_of(tree)}
        older = sorted({n for key in used if (n := self._numbers.get(key, before + 1)) <= before})
        if older:
            self._say(f"This uses the definitions in {self._ranges(older)}.")

    def _needed(self, trees: list[sp.Basic]) -> list[sp.Symbol]:
        found = {node for tree in trees for node in nodes_of(tree) if node.is_Symbol}
        for name, value in reversed(list(self._definitions.items())):
            if name in found and name not in self._numbers:
                found |= {node for node in nodes_of(value) if node.is_Symbol}
        return [name for name in self._definitions if name in found and name not in self._numbers]

    def _define(self, names: list[sp.Symbol]) -> None:
        """Plain combinations of parameters first, and sums over roots in a block of their own."""
        inside = {name: set(nodes_of(self._definitions[name])) for name in names}
        compound = {x.name.split("_")[0] for x in names if inside[x] & self._definitions.keys()}
        ranks: dict[sp.Symbol, int] = {}
        for name in names:
            inner = max((ranks[x] for x in inside[name] if x in ranks), default=0)
            if isinstance(self._definitions[name], ModeSum) and inner < 3:
                ranks[name] = 2
            else:  # names that share a stem keep their order
                ranks[name] = 3 if inner > 1 else int(name.name.split("_")[0] in compound)
        ordered = sorted(names, key=ranks.__getitem__)
        for rank, group in groupby(ordered, lambda name: max(ranks[name], 1)):
            self._say("")
            self._say(_INTRODUCTIONS[rank])
            values = ((name, Value(self._definitions[name])) for name in group)
            self._display([Equation(self._writer.names[k], [x], k) for k, x in values])
        if names:
            self._say("")

    def _display(self, equations: list[Equation]) -> list[sp.Basic]:
        """Short equations share a row. Returns the parts that had to be moved to other rows."""
        writer, moved = self._writer, []
        while equations or self._moved < len(writer.extra):
            if not equations:
                self._say("where" if self._last_row is not None else "Here")
                extra, self._moved = writer.extra[self._moved :], len(writer.extra)
                equations = [Equation(left, [Value(node)], left) for left, node in extra]
                moved += [node for _, node in extra]
            rows: list[tuple[list[str], int]] = []
            free = 0.0
            for equation in equations:
                boxes = self._boxes(equation)
                lines, width = writer.broken(boxes), width_of(boxes) + _GAP
                alone = len(lines) > 1 or any(x.text.startswith("\\quad") for x in boxes)
                if not alone and width <= free:
                    rows[-1][0][0] += f", \\qquad {lines[0][1:]}"
                else:
                    self._count, free = self._count + 1, writer.width - 8 + _GAP
                    rows.append((lines, self._count))
                free = 0 if alone else free - width
                self._numbers[equation.key] = self._count
            self._block(rows)
            equations = []
        return moved

    def _boxes(self, equation: Equation) -> list[Box]:
        left = [box(f"{self._piece(equation.left)[0].text} =")] if equation.left else []
        self._writer.room = self._room - max(width_of(left) - 35, 0)
        boxes: list[Box] = []
        for piece in equation.right:
            first, *rest = self._piece(piece)
            depth = 0 if first.text.startswith(("+", "-", "=", "\\quad")) else _INSIDE_A_PRODUCT
            boxes += [replace(first, depth=depth if boxes else None), *rest]
        self._writer.room = self._room
        return left + boxes

    def _piece(self, piece: Piece) -> list[Box]:
        if not isinstance(piece, Value):
            parts = [piece] if isinstance(piece, str) else piece
            return [box("".join(x if isinstance(x, str) else self._short(x) for x in parts))]
        tree = self._written[piece.tree] if piece.is_derived else piece.tree
        if piece.kind == "formula":
            return self._writer.write(tree)
        if not piece.is_derived and not is_printable(tree):
            return [box(f"\\text{{(too long to print: {len(tree.values())} entries)}}")]
        kets = self._kets
        return {"operator": kets.write, "factor": kets.factor, "state": kets.hermitian}[piece.kind](
            tree
        )

    def _short(self, value: sp.Expr) -> str:
        return self._writer.fit(value, self._writer.room - _WIDEST_INLINE)

    def _inline(self, part: Part) -> str:
        if isinstance(part, str):
            return self._escape(part)
        if isinstance(part, Markup):
            return part.latex
        if isinstance(part, Quoted):
            return self._quote(self._letters.text(part.name))
        if isinstance(part, Ref):
            return self._ranges([self._numbers[part.key]])
        if isinstance(part, Ket):
            return self._maths(self._letters.ket(part.index))
        if isinstance(part, Letter):
            return self._maths(self._letters.name(part))
        if isinstance(part, Value):
            return self._maths(text_of(self._kets.write(part.tree, inline=True)))
        return self._maths(self._short(part))

    def _ranges(self, numbers: list[int]) -> str:
        runs = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
        spans = []
        for _, run in runs:
            refs = [f"\\eqref{{eq:{number}}}" for _, number in run]
            spans += [f"{refs[0]}--{refs[-1]}"] if len(refs) > 2 else refs
        listed = " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))
        return f"Eq{'s' * (len(numbers) > 1)}.~{listed}"

    def _say(self, text: str) -> None:
        self._punctuate("," if text[:1].islower() else ".")
        if text or self._lines[-1:] != [""]:
            self._lines.append(text)

    def _punctuate(self, mark: str) -> None:
        if self._last_row is not None and not self._lines[self._last_row].endswith(mark + "}"):
            self._lines[self._last_row] += mark
        self._last_row = None

    def _block(self, rows: list[tuple[list[str], int]]) -> None:
        self._punctuate(",")
        self._lines.append("\\begin{align}")
        for index, (lines, number) in enumerate(rows, 1):
            star = "*" * (len(lines) <= _MOST_KEPT_TOGETHER)
            self._lines += [f"{line} \\notag \\\\{star}" for line in lines[:-1]]
            end = ", \\\\" + "[4pt]" * ("\\end" in lines[-1]) if index < len(rows) else ""
            self._lines.append(f"\\label{{eq:{number}}} {lines[-1]}{end}")
        self._last_row = len(self._lines) - 1
        self._lines.append("\\end{align}")

    def _heading(self, title: str) -> str:
        return f"\\subsection*{{{escape(title)}}}"

    def _maths(self, latex: str) -> str:
        return f"${latex}$"

    def _escape(self, text: str) -> str:
        return escape(text)

    def _quote(self, text: str) -> str:
        return f"``{escape(text)}''"


_INTRODUCTIONS = {
    1: "For what follows, define",
    2: "The matrix exponentials enter through sums over the roots of a polynomial:",
    3: "In terms of these sums, define",
}
