"""Formulas on one line, with Greek letters, subscripts and superscripts."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import sympy as sp
from sympy.printing.str import StrPrinter

from ..algebra.nodes import divides
from ..algebra.root_nodes import StatedRoot
from ..latex.names import name_latex, name_of, plain_text
from ..latex.tokens import GREEK
from ..latex.writer import factor_order, ordered_terms

_LOW = dict(zip("0123456789+-aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉₊₋ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ"))
_HIGH = dict(zip("abcdefghijklmnoprstuvwxyz", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"))
_POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_ACCENTS = {"\\bar": "\u0304", "\\hat": "\u0302", "\\tilde": "\u0303", "\\dot": "\u0307", "'": "′"}
_RELATIONS = {"<": "<", ">": ">", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_SIGNS = {"langle": "⟨", "rangle": "⟩", "to": " → ", "infty": "∞", "dagger": "†", "pm": "±"}
# A terminal must be able to show all of these.
REPERTOIRE = "".join(
    [*GREEK.values(), *_LOW.values(), *_HIGH.values(), *_ACCENTS.values(), "√−·≤⎡"]
)


def _greek(latex: str) -> str:
    return re.sub(r"\\([A-Za-z]+)", lambda match: GREEK.get(match[1], match[0]), latex)


def _script(text: str, table: dict[str, str], mark: str) -> str:
    if all(character in table for character in text):
        return "".join(table[character] for character in text)
    return mark + (text if text.isalnum() else f"{{{text}}}")


def _spelled(name: str) -> str:
    """A name that could be read as a formula goes in quotes."""
    return name if name.isidentifier() and name.isascii() else repr(name)


def _symbol(name: str) -> str:
    latex = name_latex(name)
    found = None if latex.startswith("\\textit") else name_of(latex)
    if found is None or not set(found.accents) <= set(_ACCENTS):
        return _spelled(name)
    text = _greek(found.base) + "".join(_ACCENTS[accent] for accent in found.accents)
    text += _script(_greek(found.sub), _LOW, "_") + _script(_greek(found.sup), _HIGH, "^")
    # A raised number would be read as a power.
    return _spelled(name) if "\\" in text or not (found.sup or "x").isalpha() else text


def title(name: str) -> str:
    """A result's name, which may be a short formula in LaTeX."""
    if name_of(name_latex(name)) and (text := _symbol(name)) != _spelled(name):
        return text
    text = re.sub(r"\\text\{(\w+)\}", r"\1", name)
    text = re.sub(r"\\bar\{(\w)\}", "\\1\u0304", text)
    text = re.sub(r" *\\(langle|rangle|to|infty|dagger|pm)\b *", lambda m: _SIGNS[m[1]], text)
    text = re.sub(r"\\([A-Za-z]+) ?", lambda m: GREEK.get(m[1], m[0]), text)
    text = re.sub(r"_(?:\{(\w+)\}|(\w)(?!\w))", lambda m: _script(m[1] or m[2], _LOW, "_"), text)
    return plain_text(re.sub(r"\^(\d)(?!\d)", lambda m: m[1].translate(_POWERS), text))


def prose(text: str, symbols: Iterable[sp.Symbol]) -> str:
    """A sentence, with the symbols that it names."""
    names = {symbol.name: look for symbol, look in Printer(symbols).names.items()}
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)


class Printer(StrPrinter):
    """A dot joins factors, and a slash takes one factor or one bracket."""

    printmethod = None  # a subexpression's own idea of its text would be the plain one

    def __init__(self, symbols: Iterable[sp.Symbol]) -> None:
        super().__init__()
        looks = {symbol: _symbol(symbol.name) for symbol in symbols}
        counts = Counter(looks.values())
        self.names = {
            x: look if counts[look] == 1 else _spelled(x.name) for x, look in looks.items()
        }

    def _constant(self, usual: str, other: str) -> str:
        return other if usual in self.names.values() else usual

    def _print_Symbol(self, node: sp.Symbol) -> str:
        return self.names.get(node) or _symbol(node.name)

    def _print_Dummy(self, node: sp.Dummy) -> str:
        return f"_{node.name}"

    def _print_ImaginaryUnit(self, node: sp.Expr) -> str:
        return self._constant("i", "√(−1)")

    def _print_Pi(self, node: sp.Expr) -> str:
        return self._constant("π", "acos(−1)")

    def _print_Exp1(self, node: sp.Expr) -> str:
        return "exp(1)"

    def _print_Infinity(self, node: sp.Expr) -> str:
        return "∞"

    def _print_NegativeInfinity(self, node: sp.Expr) -> str:
        return "−∞"

    def _print_Add(self, node: sp.Expr, order: str | None = None) -> str:
        terms = ordered_terms(node.as_ordered_terms())
        text = " ".join(f"{'−' if minus else '+'} {self._magnitude(x)}" for minus, x in terms)
        return text[2:] if text[0] == "+" else f"−{text[2:]}"

    def _print_Mul(self, node: sp.Expr) -> str:
        return "−" * bool(node.as_coeff_Mul()[0] < 0) + self._magnitude(node)

    _print_Rational = _print_Integer = _print_Half = _print_Mul

    def _magnitude(self, term: sp.Expr) -> str:
        number, factors = term.as_coeff_mul()
        if term.is_Rational or term.is_Float:
            return str(abs(term))
        upper, lower = [], []
        for part in sorted(factors, key=factor_order):
            if divides(part):
                lower.append(self._power(part.base, -part.exp))
            else:
                upper.append(self._factor(part))
        top, bottom = self._row(abs(number.p), upper), self._row(number.q, lower)
        if bottom == "1":
            return top
        return f"{top}/{bottom}" if len(lower) + (number.q != 1) == 1 else f"{top}/({bottom})"

    def _row(self, number: int, factors: list[str]) -> str:
        text = "·".join(factors)
        if number == 1 or not text:
            return text or str(number)
        # Before a word or a digit, and before what makes a number in code, the dot stays.
        return (
            f"{number}·{text}" if re.match(r"[A-Za-z]{2}|[0-9eEj_'\"]", text) else f"{number}{text}"
        )

    def _factor(self, node: sp.Expr) -> str:
        text = self._print(node)
        return f"({text})" if node.is_Add or node.is_Mul or text[0] in "−-" else text

    def _print_Pow(self, node: sp.Pow, rational: bool = False) -> str:
        return self._magnitude(node) if divides(node) else self._power(node.base, node.exp)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == 1:
            return self._factor(base)
        text = self._print(base)
        raised = base.is_Symbol and ("^" in text or text[-1] in _HIGH.values())
        closed = (base.is_Symbol and not raised) or (base.is_Integer and base > 0)
        if exponent is sp.S.Half:
            return f"√{text}" if closed else f"√({text})"
        text = text if closed or base.is_Function or base is sp.pi else f"({text})"
        if exponent.is_Integer:
            return text + str(exponent).translate(_POWERS)
        return f"{text}^({self._print(exponent)})"

    def _print_Relational(self, node: sp.Rel) -> str:
        return f"{self._print(node.lhs)} {_RELATIONS[node.rel_op]} {self._print(node.rhs)}"

    def _print_And(self, node: sp.And | sp.Or) -> str:
        word = " and " if isinstance(node, sp.And) else " or "
        return f"({word.join(map(self._print, node.args))})"

    _print_Or = _print_And

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        rows = (
            self._print(x) + (" otherwise" if test is sp.true else f" if {self._print(test)}")
            for x, test in node.args
        )
        return f"{{{'; '.join(rows)}}}"

    def _print_LargestRoot(self, node: StatedRoot) -> str:
        return node._sympystr(self)

    _print_PolynomialRoot = _print_LargestRoot

    def _print_Integral(self, node: sp.Integral) -> str:
        if len(node.limits) > 1 or len(node.limits[0]) < 3:
            return super()._print_Integral(node)
        variable, low, high = map(self._print, node.limits[0])
        return f"∫({self._print(node.function)}, {variable} from {low} to {high})"


def formula(node: sp.Basic) -> str:
    return Printer(node.free_symbols).doprint(node)


def _width(text: str) -> int:
    """In a terminal's cells."""
    cells = (
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c)
    )
    return sum(cells)


def wrapped(start: str, text: str, width: int) -> list[str]:
    """Broken before the shallowest sign near the margin. Each further line begins with it."""
    indent = " " * (_width(start) if _width(start) <= width // 4 else 12) if start else "    "
    lines, line, used = [], start, _width(start)
    breaks: list[tuple[int, int]] = []
    depth = 0
    for piece in re.findall(
        r"""'(?:\\.|[^'\\])*'|"[^"]*"| [+−] |[,;] | (?:if|and|or|[<>≤≥=≠]) |[^\W_]+|.""", text
    ):
        if piece[0] == " " and len(piece) > 1 or piece in "·/":
            breaks.append((len(line), depth + 3 * (piece in "·/")))
        line, used = line + piece, used + _width(piece)
        depth += (piece in "({") - (piece in ")}")
        if piece in (", ", "; "):
            breaks.append((len(line), depth - 4 * (piece == "; ")))
        while used > width and breaks:
            cut = max(breaks, key=lambda x: (x[0] > width // 3, x[0] - 16 * x[1]))[0]
            lines.append(line[:cut].rstrip())
            rest = indent + line[cut:].lstrip()
            breaks = [
                (place + len(rest) - len(line), level) for place, level in breaks if place > cut
            ]
            line, used = rest, _width(rest)
    return [*lines, line]


def matrix(start: str, cells: list[list[str]], width: int) -> list[str]:
    """In aligned columns if they fit, and otherwise an entry at a time."""
    widths = [max(map(_width, column)) for column in zip(*cells)]
    if not cells or not widths:
        return [f"{start}[]"]
    if sum(widths) + 3 * len(widths) + 1 > width:
        entries = [
            (f"  [{i}, {j}] = ", x) for i, row in enumerate(cells) for j, x in enumerate(row)
        ]
        lines = [line for place, x in entries if x != "0" for line in wrapped(place, x, width)]
        zeros = ", and 0 elsewhere" * any(x == "0" for _, x in entries)
        return [f"{start}{len(cells)}×{len(widths)} matrix with these entries{zeros}:", *lines]
    sides = ["[]"] if len(cells) == 1 else ["⎡⎤", *["⎢⎥"] * (len(cells) - 2), "⎣⎦"]
    rows = [
        f"{side[0]} {'   '.join(x + ' ' * (w - _width(x)) for x, w in zip(row, widths))} {side[1]}"
        for side, row in zip(sides, cells)
    ]
    if _width(start + rows[0]) > width:
        return [start.rstrip(), *rows]
    return [(" " * _width(start) if i else start) + row for i, row in enumerate(rows)]
