"""Display maths with a "where" list, broken to fit a column.

SymPy's printer cannot break lines, and writes forms that do not read back without guessing.
Widths are estimates in points for 10 pt Computer Modern, on the wide side.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ..algebra.exponential import monic_in_s
from ..algebra.functions import LAPLACE, FunctionField
from ..algebra.nodes import Abscissa, ModeSum, Tree, divides, postorder, product
from ..algebra.polynomials import gcd
from ..algebra.root_nodes import StatedRoot
from ..errors import InputError
from .names import NamePool, name_latex, name_of, notation
from .tokens import Token, argument, tokenize

ARTICLE_WIDTH = 345.0
_INDENT = 22.0
_BUILT_IN = "sin cos tan cot sec csc sinh cosh tanh coth"
FUNCTION_NAMES: dict[type, str] = {getattr(sp, name): f"\\{name}" for name in _BUILT_IN.split()}
FUNCTION_NAMES |= {sp.log: "\\ln", sp.asin: "\\arcsin", sp.acos: "\\arccos", sp.atan: "\\arctan"}
FUNCTION_NAMES |= {
    function: f"\\operatorname{{{word}}}"
    for function, word in {
        **{
            getattr(sp, word): word
            for word in ("sech", "csch", "erf", "erfc", "erfi", "atan2", "sinc")
        },
        **{getattr(sp, f"a{word}"): f"arc{word}" for word in ("cot", "sec", "csc")},
        **{getattr(sp, f"a{word}"): f"ar{word}" for word in ("sinh", "cosh", "tanh", "coth")},
        **{sp.re: "Re", sp.im: "Im", sp.sign: "sgn", sp.Heaviside: "\\Theta"},
        **{sp.LambertW: "LambertW", sp.Max: "max", sp.Min: "min", sp.conjugate: "conj"},
    }.items()
}
_WIDTHS = dict.fromkeys(("(", ")", "[", "]", "|", "\\langle", "\\rangle"), 4.0)
_WIDTHS |= {"M": 10.8, "W": 10.8, "m": 8.8, "w": 7.5, "N": 9.2, "H": 9.2, "K": 9.2, "X": 9.1}
_RELATIONS = {"<": "<", ">": ">", "<=": "\\le", ">=": "\\ge", "==": "=", "!=": "\\ne"}


@dataclass(frozen=True)
class Box:
    text: str
    tall: bool = False
    depth: int | None = None  # bracket depth, if a line may break before this box
    width: float = 0.0


def _measure(tokens: list[Token], shrink: float = 1) -> float:
    """``shrink`` is for fractions, which are set smaller in a matrix."""
    total, index = 0.0, 0
    while index < len(tokens):
        text, index = tokens[index].text, index + 1
        first = argument(tokens, index) if text in ("\\frac", "^", "_") else None
        if first and text == "\\frac" and (second := argument(tokens, first[1])):
            total += shrink * max(_measure(first[0]), _measure(second[0])) + 3
            index = second[1]
        elif first:
            total += 0.75 * _measure(first[0]) + 0.5
            index = first[1]
        elif text in ("+", "-", "=", "<", ">", "\\le", "\\ge", "\\to", "\\sum", "\\int"):
            total += 13
        elif text in ("\\sqrt", "\\quad", "\\cdot"):
            total += 10.5
        elif text in FUNCTION_NAMES.values() or text in ("\\lim", "\\exp"):
            total += 5 * len(text)
        elif text.isdigit():
            total += 5
        elif text in _WIDTHS:
            total += _WIDTHS[text]
        elif text not in ("{", "}", "\\bar", "\\text", "\\textit", "\\mathrm", "\\operatorname"):
            total += 8.2 if text.lstrip("\\")[:1].isupper() else 6.2
    return total


def box(text: str, tall: bool = False, depth: int | None = None, shrink: float = 1) -> Box:
    # Tokens leave out the spaces in text, and the sizes of brackets.
    extra = 7 * text.count("\\left") + 3.5 * len(re.findall(r"\\(?:Big|bigg)", text))
    extra += 1.7 * text.count("\\,") + 0.7 * len(re.findall(r"\\big[lr]", text))
    extra += 3.4 * sum(words.count(" ") for words in re.findall(r"\\text(?:it)?\{[^{}]*", text))
    return Box(text, tall, depth, _measure(tokenize(text), shrink) + extra)


def width_of(boxes: Iterable[Box]) -> float:
    return sum(part.width for part in boxes)


def text_of(boxes: Iterable[Box]) -> str:
    return " ".join(part.text for part in boxes)


def _overhang(row: str) -> int:
    """How far a row of a matrix or of cases may reach beyond a line of text, in points."""
    opened: list[bool] = []  # for each open brace, whether it holds a part of a fraction
    levels, previous, closed_part = 0, "", False
    for token in tokenize(row):
        if token.text == "{":
            opened.append(previous == "\\frac" or (previous == "}" and closed_part))
            levels = max(levels, sum(opened))
        elif token.text == "}" and opened:
            closed_part = opened.pop()
        previous = token.text
    levels += "\\sum" in row or "\\int" in row
    inner = re.findall(r"\\\\(?:\[(\d+)pt\])?", row)
    return 3 * levels + sum(8 + int(gap or 0) // 2 for gap in inner)


def stacked(rows: list[str]) -> str:
    """TeX sets rows a line apart however tall they are, so fractions need room to be added."""
    reach, text = list(map(_overhang, rows)), "".join(rows[:1])
    for above, below, row in zip(reach, reach[1:], rows[1:]):
        # A bracket that opens a row must not be read as the size of the gap.
        text += f" \\\\[{above + below}pt] " if above + below or row[0] == "[" else " \\\\ "
        text += row
    return text


class Writer:
    """Writes rows of maths. What cannot be broken is moved to a row of its own, in ``extra``.

    With ``decimals``, a long fraction that was typed as a decimal is written as one.
    """

    def __init__(
        self,
        names: dict[sp.Symbol, str],
        width: float,
        reserved: Iterable[str],
        decimals: bool = False,
    ) -> None:
        self.names, self.width, self._decimals = names, width, decimals
        self.used: set[str] = set()  # the left sides in ``extra`` that have been referred to
        self.room = width - _INDENT - 35
        self.pool = NamePool(taken := [*names.values(), *reserved])
        self.extra: list[tuple[str, sp.Basic]] = []
        self._hoisted: dict[sp.Basic, str] = {}
        self._polynomials: dict[tuple[sp.Expr, ...], str] = {}
        self._root = sp.Dummy("r")
        self._euler = "\\mathrm{e}" if "e" in taken else "e"
        self._constants = {
            sp.E: "\\mathrm{e}",
            sp.pi: "\\mathrm{\\pi}" if "\\pi" in names.values() else "\\pi",
            sp.I: "\\mathrm{i}",
            sp.oo: "\\infty",
            -sp.oo: "-\\infty",
            sp.true: "\\text{otherwise}",
        }

    def write(self, node: sp.Basic) -> list[Box]:
        if isinstance(node, sp.MatrixBase):
            return self._matrix(node)
        if node in self._constants:
            return [box(self._constants[node])]
        if node.is_Symbol:
            return [box(self.names[node])]
        if node.is_Integer and abs(node.p) < 10**12:
            return [box(str(node))]
        if node.is_Add or isinstance(node, sp.Tuple):
            return self._sum(node.as_ordered_terms() if node.is_Add else node.args)
        if node.is_Mul or node.is_Rational or divides(node):
            return self._sum([node])
        if node.is_Pow or isinstance(node, sp.exp):
            return self._power(*node.as_base_exp())
        if node.is_Relational:
            relation = box(_RELATIONS[node.rel_op], depth=0)
            return [*self.write(node.lhs), relation, *self.write(node.rhs)]
        if isinstance(node, (sp.And, sp.Or)):
            word = " \\land " if isinstance(node, sp.And) else " \\lor "
            parts = [self.write(part) for part in node.args]
            parts = [p if n.is_Relational else self.bracket(p) for n, p in zip(node.args, parts)]
            return [box(word.join(map(text_of, parts)))]
        return self._special(node)

    def _special(self, node: sp.Basic) -> list[Box]:
        if isinstance(node, ModeSum):
            return self._mode_sum(node)
        if isinstance(node, StatedRoot):
            return self._stated_root(node)
        if isinstance(node, sp.Piecewise):
            cases = [(text_of(self.write(c)), value) for value, c in node.args]
            spare = max(box(condition).width for condition, _ in cases) + 25
            rows = [f"{self.fit(value, spare)} & {condition}" for condition, value in cases]
            text = "\\begin{cases} " + stacked(rows) + " \\end{cases}"
            return [Box(text, True, None, max(box(row).width for row in rows) + 20)]
        if isinstance(node, sp.Integral) and len(node.limits) == 1 and len(node.limits[0]) == 3:
            variable, low, high = node.limits[0]
            head = f"\\int_{{{self.fit(low)}}}^{{{self.fit(high)}}}"
            # The integrand holds the variable, so no part of it may move to another row.
            room, self.room = self.room, math.inf
            body = self.factor(node.function)
            self.room = room
            return [box(head, True), *body, box(f"\\,\\mathrm{{d}}{self.names[variable]}")]
        if isinstance(node, Abscissa):
            r, p = self._polynomial(node.args)
            return [box(f"\\max_{{{p}({r})=0}} \\operatorname{{Re}} {r}", True)]
        if isinstance(node, (sp.floor, sp.ceiling)):
            kind = "floor" if isinstance(node, sp.floor) else "ceil"
            return [box(f"\\left\\l{kind} {self.fit(node.args[0])} \\right\\r{kind}", True)]
        if isinstance(node, (sp.DiracDelta, sp.arg)) and len(node.args) == 1:
            name = "\\arg" if isinstance(node, sp.arg) else "\\operatorname{\\delta}"
            return [box(f"{name}\\left({self.fit(node.args[0], 40)}\\right)", True)]
        if isinstance(node, sp.Abs):
            return [box(f"\\left| {self.fit(node.args[0])} \\right|", True)]
        if isinstance(node, sp.Heaviside) and node.args[1] != sp.S.Half:
            return self.write(node.rewrite(sp.Piecewise))
        if node.func not in FUNCTION_NAMES:
            raise InputError(
                f"cannot write {node.func} as LaTeX; rewrite it in elementary functions."
            )
        return self._function(node, "")

    def _function(self, node: sp.Function, power: str) -> list[Box]:
        arguments = node.args[:1] if isinstance(node, sp.Heaviside) else node.args
        inside = ", ".join(
            self.fit(x, 40 if len(arguments) == 1 else min(self.room / 2 + 25, 400))
            for x in arguments
        )
        return [box(f"{FUNCTION_NAMES[node.func]}{power}\\left({inside}\\right)", "frac" in inside)]

    def fit(self, node: sp.Basic, spare: float = 15) -> str:
        """The node on one line, or a name for it if it is too wide."""
        if node.is_Symbol or self._natural_width(node) <= max(self.room - spare, 25):
            return text_of(self.write(node))
        return self._hoist(node)

    def _hoist(self, node: sp.Basic) -> str:
        if node not in self._hoisted:
            self._hoisted[node] = name_latex(self.pool.take("X Y Z")[0])
            self.extra.append((self._hoisted[node], node))
        self.used.add(self._hoisted[node])
        return self._hoisted[node]

    def _natural_width(self, node: sp.Basic) -> float:
        return 0 if self.room == math.inf else width_of(self.unbroken(node))

    def unbroken(self, node: sp.Basic) -> list[Box]:
        """With no part moved to another row."""
        room, self.room = self.room, math.inf
        boxes = self.write(node)
        self.room = room
        return boxes

    def _sum(self, terms: Sequence[sp.Expr]) -> list[Box]:
        boxes: list[Box] = []
        for negative, term in ordered_terms(terms):
            if boxes or negative:
                boxes.append(box("-" if negative else "+", depth=0 if boxes else None))
            number, factors = term.as_coeff_mul()
            boxes += self._product(abs(number), factors)
        return boxes

    def _product(self, number: sp.Rational, factors: Sequence[sp.Expr]) -> list[Box]:
        upper, lower = [], []
        for part in sorted(factors, key=factor_order):
            if divides(part):
                lower.append(sp.Pow(part.base, -part.exp, evaluate=part.exp == -1))
            else:
                upper.append(part)
        if self._decimals and number.q > 9999 and 10**30 % number.q == 0:
            whole, part = divmod(number.p * 10**30 // number.q, 10**30)
            rest = [self._product(sp.S.One, factors)] if lower else map(self.factor, upper)
            return self._join([[box(f"{whole}.{part:030}".rstrip("0"))], *rest])
        if len(str(max(number.p, number.q))) > (most := max((self.room - 45) / 5, 12)):
            upper[:0] = [_in_parts(number.p, int(most))] * (number.p != 1)
            lower[:0] = [_in_parts(number.q, int(most))] * (number.q != 1)
            return self._quotient(sp.S.One, upper, lower)
        return self._quotient(number, upper, lower)

    def _quotient(
        self, number: sp.Rational, upper: list[sp.Expr], lower: list[sp.Expr]
    ) -> list[Box]:
        if number.q == 1 and not lower:
            return self._row(number.p, upper, bare=False)
        bottom = (
            self.fit(sp.Mul(*[number.q] * (number.q != 1), *lower, evaluate=False))
            if lower
            else str(number.q)
        )
        top = self._row(number.p, upper, bare=True)
        if width_of(top) <= self.room and (
            len(upper) < 2 or width_of(top) < 110 + box(bottom).width
        ):
            return [box(f"\\frac{{{text_of(top)}}}{{{bottom}}}", True)]
        count = sum(part.as_base_exp()[0].is_Symbol for part in upper[:5])
        head = box(
            f"\\frac{{{text_of(self._row(number.p, upper[:count], True))}}}{{{bottom}}}", True
        )
        return self._join([[head], *map(self.factor, upper[count:])])

    def _row(self, number: int, factors: list[sp.Expr], bare: bool) -> list[Box]:
        if bare and number == 1 and len(factors) == 1:
            return self.write(factors[0])
        lead = [[box(str(number))]] if number != 1 or not factors else []
        return self._join([*lead, *map(self.factor, factors)])

    def _join(self, factors: list[list[Box]]) -> list[Box]:
        boxes = list(factors[0])
        for part in factors[1:]:
            if part[0].text[0].isdigit():
                boxes.append(box("\\cdot"))
            # A break inside a product is the last resort, and gets a times sign.
            boxes += [replace(part[0], depth=3), *part[1:]]
        return boxes

    def factor(self, node: sp.Expr) -> list[Box]:
        boxes = self.write(node)
        open_ended = node.is_Add or isinstance(node, (ModeSum, Abscissa, StatedRoot, sp.Integral))
        return self.bracket(boxes) if open_ended or boxes[0].text[0] == "-" else boxes

    def bracket(self, boxes: list[Box]) -> list[Box]:
        tall, text = any(part.tall for part in boxes), text_of(boxes)
        left, right = "()" if "(" not in text else "[]"
        if width_of(boxes) < min(self.room / 2, 110):
            return [box(f"\\left{left}{text}\\right{right}" if tall else left + text + right, tall)]
        # Fixed sizes, because \left and \right cannot span lines.
        size = "Big" if "\\bigl" in text else "big"
        if tall:
            size = "bigg"
        inner = [b if b.depth is None else replace(b, depth=b.depth + 1) for b in boxes]
        return [box(f"\\{size}l{left}", tall), *inner, box(f"\\{size}r{right}")]

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> list[Box]:
        if exponent is sp.S.Half:
            inside = self.fit(base, 25)
            return [box(f"\\sqrt{{{inside}}}", "frac" in inside)]
        raised = f"^{{{self._exponent(exponent)}}}"
        if base is sp.E and "\\frac" in raised:
            return [box(f"\\exp\\left({self.fit(exponent, 40)}\\right)", True)]
        if base.func in FUNCTION_NAMES and exponent.is_Integer and exponent > 0:
            return self._function(base, raised)
        boxes = [box(self._euler)] if base is sp.E and not exponent.is_Integer else self.write(base)
        simple = base is sp.E or (base.is_Integer and base > 0) or base is sp.pi
        if base.is_Symbol:
            name = name_of(boxes[0].text)
            plain = (
                name is not None and not name.sup and "'" not in name.accents and str(name) != "e"
            )
            known = name_of(boxes[0].text + raised) in map(name_of, self.names.values())
            simple = plain and not known
        *head, last = boxes if simple else self.bracket(boxes)
        return [*head, box(last.text + raised, last.tall, last.depth)]

    def _exponent(self, exponent: sp.Expr) -> str:
        number, rest = exponent.as_coeff_Mul()
        if number.q > 1 and not rest.is_Add and sp.fraction(rest)[1] == 1:
            return f"{self.fit(product(sp.Integer(number.p), rest), 45)}/{number.q}"
        return self.fit(exponent, 30)

    def _polynomial(self, lower: tuple[sp.Expr, ...], lead: sp.Expr = sp.S.One) -> tuple[str, str]:
        """The names of a polynomial's variable and of itself. It gets a row of its own."""
        coefficients = (*lower, lead)
        if self._root not in self.names:
            self.names[self._root] = name_latex(self.pool.take("r z x")[0])
        r = self.names[self._root]
        if coefficients not in self._polynomials:
            p = self._polynomials[coefficients] = name_latex(self.pool.take("p q")[0])
            terms = [c * self._root**k for k, c in enumerate(coefficients) if c != 0]
            self.extra.append((f"{p}({r})", sp.Tuple(*terms[::-1] or [0])))
        self.used.add(f"{self._polynomials[coefficients]}({r})")
        return r, self._polynomials[coefficients]

    def _stated_root(self, node: StatedRoot) -> list[Box]:
        """Each polynomial gets a row of its own, since a part of one could not be moved away.

        There is no "= 0": a reader would take the row for a chain of equations that ends in 0.
        """
        rows, divisor = node.equation
        left: list[Box] = []
        for delay, row in rows:
            r, p = self._polynomial(tuple(row[:-1]), row[-1])
            decay = f" {self._euler}^{{-{r} {text_of(self.factor(delay))}}}" * (delay != 0)
            left += [box("+", depth=1)] * bool(left) + [box(f"{p}({r}){decay}")]
        if divisor[1:]:
            left = [*self.bracket(left), box(f"/ {self._polynomial(tuple(divisor[:-1]))[1]}({r})")]
        return [box(f"\\text{{{node.description} of }}"), *left]

    def _mode_sum(self, node: ModeSum) -> list[Box]:
        power, order, time, *coefficients = node.args
        (r, p), root = self._polynomial(tuple(coefficients)), self._root
        top = text_of(self.write(root**power)) + " " if power else ""
        top += f"{self._euler}^{{{r} {text_of(self.factor(time))}}}"
        simple = order == 1 and _has_simple_roots(coefficients)
        bottom = f"{p}'({r})" if simple else f"{p}({r})" + f"^{{{order}}}" * bool(order > 1)
        residue = "" if simple else "\\operatorname{Res} "
        return [box(f"\\sum_{{{p}({r})=0}} {residue}\\frac{{{top}}}{{{bottom}}}", True)]

    def _matrix(self, matrix: sp.MatrixBase) -> list[Box]:
        entries = matrix.tolist()
        whole = {x: box(text_of(self.unbroken(x)), shrink=0.8) for x in dict.fromkeys(matrix)}

        def stays(entry: sp.Expr, limit: float) -> bool:
            return entry.is_Symbol or whole[entry].width <= max(limit, 25)

        def total(limit: float) -> float:
            sizes = (
                (whole[x].width if stays(x, limit) else 20 for x in xs) for xs in zip(*entries)
            )
            return 20 + sum(max(column) + 10 for column in sizes)

        # The widest entries get names, until the rest fit.
        limits = sorted({cell.width for cell in whole.values()}, reverse=True)
        limit = next((x for x in limits if total(x) <= self.room), 0)
        cells = [
            [whole[x].text if stays(x, limit) else self._hoist(x) for x in row] for row in entries
        ]
        width = total(limit)
        rows = stacked([" & ".join(row) for row in cells])
        if matrix.cols <= 10:
            return [Box(f"\\begin{{pmatrix}} {rows} \\end{{pmatrix}}", True, None, width)]
        text = f"\\left(\\begin{{array}}{{{'c' * matrix.cols}}} {rows} \\end{{array}}\\right)"
        return [Box(text, True, None, width)]

    def lines(self, left: str, node: sp.Basic) -> list[str]:
        """``left``, which is LaTeX that is ready to print, and then the node."""
        return self.broken([box(left), *self.write(node)] if left else self.write(node))

    def broken(self, boxes: list[Box]) -> list[str]:
        """Rows, broken at the shallowest sign near the margin."""
        lines: list[str] = []
        while boxes:
            room, used, breaks = self.width - 8 - _INDENT * bool(lines), 0.0, []
            for index, part in enumerate(boxes):
                if part.depth is not None and index > 1:
                    breaks.append((used - 25 * part.depth, index))
                used += part.width
                if used > room and breaks:
                    break
            cut = max(breaks)[1] if used > room and breaks else len(boxes)
            text = text_of(boxes[:cut])
            sign = "" if text[0] in "+-<>=" or re.match(r"\\([lgn]e|quad)\b", text) else "\\times "
            lines.append(f"&\\quad {sign}{text}" if lines else f"&{text}")
            boxes = boxes[cut:]
        return lines


def _in_parts(number: int, digits: int) -> sp.Expr:
    """A whole number as a sum whose terms each fit a line."""
    if number < 10**digits:
        return sp.Integer(number)
    parts = {
        k: sp.Integer(number // 10**k % 10**digits) for k in range(0, len(str(number)), digits)
    }
    tens = {k: sp.Pow(10, k, evaluate=False) for k in parts}
    terms = (sp.Mul(x, tens[k], evaluate=False) if k else x for k, x in parts.items() if x)
    return sp.Add(*terms, evaluate=False)


def _has_simple_roots(coefficients: list[sp.Expr]) -> bool:
    field = FunctionField()
    monic = monic_in_s(field, coefficients).num
    (variable,) = field(LAPLACE).generators()
    return not field.degree(gcd(monic, monic.derivative(field.slot(variable))), variable)


def ordered_terms(terms: Sequence[sp.Expr]) -> list[tuple[bool, sp.Expr]]:
    """Each with whether it is negative. A positive one leads, and a constant leads a long term."""
    signed = [(bool(term.as_coeff_Mul()[0] < 0), term) for term in terms]
    ends_in_constant = len(signed) > 1 and terms[-1].is_Number and not signed[-1][0]
    if ends_in_constant and len(str(terms[0])) > 16:
        signed.insert(0, signed.pop())
    first = next((index for index, (negative, _) in enumerate(signed) if not negative), 0)
    signed.insert(0, signed.pop(first))
    return signed


def factor_order(node: sp.Expr) -> tuple[int | str, ...]:
    """Symbols (times last), algebraic brackets, exponentials, other functions, long brackets."""
    base = node.base if node.is_Pow else node
    if base.is_Atom:
        name = str(base).lstrip("\\").lower()
        is_time = base.is_Dummy or name == "t" or name.startswith(("tau", "t_"))
        return 0, not base.is_number, is_time, name
    parts = list(postorder(node))
    if len(parts) < 25 and not any(part.is_Function for part in parts):
        rank = 1
    elif isinstance(node, sp.exp):
        rank = 2
    else:
        rank = 4 if base.is_Add else 3
    return rank, len(parts), str(node)


def display(
    body: Tree,
    definitions: Mapping[sp.Symbol, sp.Expr],
    conditions: Sequence[sp.Basic] = (),
    *,
    name: str | None = None,
    symbols: Mapping[sp.Symbol, str] | None = None,
    reserved: Iterable[sp.Symbol] = (),
    label: str | None = None,
    width: float = ARTICLE_WIDTH,
) -> str:
    if label is not None and not re.fullmatch(r"[A-Za-z0-9 :._+/-]+", label):
        raise InputError(f"label is {label!r}; use only letters, digits, spaces and :._+/-")
    if isinstance(width, bool) or not isinstance(width, (int, float)) or not width >= 150:
        raise InputError(f"width is {width!r}; give the column's width in points, 150 or more.")
    nodes = [n for part in (body, *definitions.values(), *conditions) for n in nodes_of(part)]
    present = {node for node in nodes if node.is_Symbol} | set(definitions)
    names = notation({symbol for symbol in present if not symbol.is_Dummy} | set(reserved))
    names |= {symbol: name_latex(text) for symbol, text in (symbols or {}).items()}
    left = name_latex(name, formula=True) if name else ""
    writer = Writer(names, width - 25 * bool(label), [left] * bool(left))
    for symbol in sorted(present - set(names), key=sp.default_sort_key):
        names[symbol] = name_latex(writer.pool.take("s u x")[0])
    if len({name_of(names[symbol]) for symbol in present}) < len(present):
        raise InputError("symbols: two different symbols would look the same; give each its own.")
    writer.room -= max(box(left).width - 25, 0)
    main = writer.lines(f"{left} =" if left else "", body)
    moved = {key for key, _ in writer.extra}
    rows = [row for key, x in definitions.items() for row in writer.lines(f"{names[key]} =", x)]
    closing = [
        row
        for index, condition in enumerate(conditions)
        for row in writer.lines(f"\\text{{{'and' if index else 'valid for'}}}\\quad", condition)
    ]
    extra = [(key, writer.lines(f"{key} =", node)) for key, node in writer.extra]
    # What was moved out of the main formula is read first.
    first = [row for key, lines in extra if key in moved for row in lines]
    rows = [*first, *rows, *(row for key, lines in extra if key not in moved for row in lines)]
    rows = [*main, *["&\\text{where}"] * bool(rows), *rows, *closing]
    if label:
        numbered = len(main) - 1
        rows = [
            f"{row} \\label{{{label}}}" if i == numbered else f"{row} \\notag"
            for i, row in enumerate(rows)
        ]
    kind = "align" if label else "align*"
    return f"\\begin{{{kind}}}\n" + " \\\\\n".join(rows) + f"\n\\end{{{kind}}}"


def nodes_of(part: sp.Basic) -> Iterable[sp.Basic]:
    return postorder(sp.Tuple(*part) if isinstance(part, sp.MatrixBase) else part)
