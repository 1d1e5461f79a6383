"""A model as Markdown, with maths that MathJax and KaTeX accept."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import islice

from ..errors import FeedbackError
from ..models.model import as_model, describe
from .letters import Letters
from .names import name_latex
from .page import Item, Page, symbols_in

_MOST_ITEMS = 90
_WIDTH = 520.0


class _Markdown(Page):
    def _block(self, rows: list[tuple[list[str], int]]) -> None:
        self._punctuate(",")
        body = ", \\\\\n".join(" \\\\\n".join(lines) for lines, _ in rows)
        self._lines += ["", "$$", "\\begin{aligned}", body]
        self._last_row = len(self._lines) - 1
        self._lines += ["\\end{aligned}", "$$", ""]

    def _ranges(self, numbers: list[int]) -> str:
        return "the equations above"

    def _escape(self, text: str) -> str:
        # A dollar sign needs a tag of its own, or MathJax would still find it in the page.
        inert = {"$": "<span>&#36;</span>", "\\": "<span>&#92;</span>"}
        safe = (c if c.isalnum() or c in " ,.():" else inert.get(c, f"&#{ord(c)};") for c in text)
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
