"""Models and large matrices in a notebook, in maths that MathJax and KaTeX both accept."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence
from itertools import islice

import sympy as sp

from ..algebra.nodes import Abscissa, ModeSum, Root
from ..errors import FeedbackError
from ..models.model import as_model, describe
from .letters import Letters
from .names import name_latex, notation
from .page import Item, Page, symbols_in
from .writer import Writer, stacked, text_of

_MOST_ITEMS = 90
_WIDTH = 520.0
_SIGNS = {"backslash": "\\backslash", "less": "\\lt", "greater": "\\gt", "bar": "\\vert"}


def for_browser(latex: str) -> str:
    """MathJax lacks some of TeX's commands for text, and Markdown ends maths at any dollar sign."""
    latex = re.sub(r"\\text(backslash|less|greater|bar)\{\}", lambda m: f"${_SIGNS[m[1]]}$", latex)
    return re.sub(r"\\.|\$(\\[A-Za-z]+)\$", lambda m: f"\\({m[1]}\\)" if m[1] else m[0], latex)


def sketch(corner: list[list[sp.Expr | None]], shape: tuple[int, ...]) -> str:
    """The top left of a matrix of this shape. None stands for an entry that is left out."""
    given = {x for row in corner for x in row if x is not None}
    # What would need a definition is left out too.
    short = {x for x in given if not x.has(ModeSum, Abscissa, Root, sp.Dummy)}
    writer = Writer(notation(s for x in short for s in x.free_symbols), math.inf, [])
    more = ["\\cdots"] * (shape[1] > len(corner[0]))
    cells = [[text_of(writer.write(x)) if x in short else "\\ast" for x in row] for row in corner]
    rows = [" & ".join(row + more) for row in cells]
    if shape[0] > len(corner):
        rows.append(" & ".join(["\\vdots"] * len(corner[0]) + ["\\ddots"] * len(more)))
    star = " A star marks a long entry." * any("\\ast" in row for row in cells)
    return (
        f"\\begin{{align*}}\n&\\begin{{pmatrix}} {stacked(rows)} \\end{{pmatrix}} \\\\\n"
        f"&{shape[0]} \\times {shape[1]} \\text{{, too large to show in full.{star}}}\n"
        "\\end{align*}"
    )


class _Markdown(Page):
    def _maths(self, latex: str) -> str:
        return f"${for_browser(latex)}$"

    def _block(self, rows: list[tuple[list[str], int]]) -> None:
        self._punctuate(",")
        body = ", \\\\\n".join(" \\\\\n".join(lines) for lines, _ in rows)
        self._lines += ["", "$$", "\\begin{aligned}", for_browser(body)]
        self._last_row = len(self._lines) - 1
        self._lines += ["\\end{aligned}", "$$", ""]

    def _ranges(self, numbers: list[int]) -> str:
        return "the equations above"

    def _escape(self, text: str) -> str:
        # A dollar sign needs a tag of its own, or MathJax would still find it in the page.
        inert = {"$": "<span>&#36;</span>", "\\": "<span>&#92;</span>"}
        safe = (c if c.isalnum() or c in " ,.():-" else inert.get(c, f"&#{ord(c)};") for c in text)
        return "".join(safe)

    def _quote(self, text: str) -> str:
        return f"“{self._escape(text)}”"


def markdown(given: object, levels: Sequence[Hashable] = (), title: str = "") -> str | None:
    """None if it cannot be written, so that a notebook shows the plain text."""
    model = as_model(given)
    try:
        items: list[Item] = list(islice(describe(model), _MOST_ITEMS + 1))
        if len(items) > _MOST_ITEMS:
            while isinstance(items[-1], list):  # a sentence must not lose its equations
                items.pop()
            items.append(["The rest is left out."])
        basis = levels or range(model.dimension)
        symbols = symbols_in(items, Letters([], basis)) | set(model.symbols)
        letters = Letters((name_latex(symbol.name) for symbol in symbols), basis)
        symbols_in(items, letters)
        page = _Markdown(letters, symbols, _WIDTH)
        return f"**{page._escape(title or type(model).__name__)}.** {page.source(items)}"
    except FeedbackError:
        return None
