"""Standalone NumPy, Mathematica and Julia source, through SymPy's printers."""

from __future__ import annotations

import keyword
import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.julia import JuliaCodePrinter
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.numpy import NumPyPrinter

from ..algebra.nodes import ModeSum, find, is_root, substitute
from ..errors import InputError, NoClosedFormError, unknown

_RESERVED = {*keyword.kwlist, "numpy", "scipy", "math", "functools", "result", "modesum", "abs"}
_RESERVED |= {"end", "function", "begin", "let", "local", "do", "module", "struct", "const", "true"}
_RESERVED |= {"false", "using", "export", "macro", "quote", "catch", "elseif", "im", "pi", "real"}
_RESERVED |= {"sin", "cos", "tan", "exp", "log", "sqrt", "complex", "acos", "asin", "atan", "sinh"}
_RESERVED |= {"cosh", "tanh", "erf", "erfc", "sign", "e"}
# The residue sum is a corner of the exponential of the companion matrix of p^m.
_MODE_SUM = {
    "numpy": """import scipy.linalg


@numpy.vectorize
def modesum(j, m, t, *c):
    p = numpy.polynomial.polynomial
    companion = p.polycompanion(p.polypow([*c, 1], m))
    return (numpy.linalg.matrix_power(companion, j) @ scipy.linalg.expm(companion * t))[-1, 0]
""",
    "julia": """using LinearAlgebra

function modesum(j, m, t, c...)
    q = [c..., 1.0]
    p = [1.0]
    for _ in 1:m
        span(k) = max(1, k - length(q) + 1):min(k, length(p))
        p = [sum(p[i] * q[k-i+1] for i in span(k)) for k in 1:length(p)+length(q)-1]
    end
    n = length(p) - 1
    companion = [col == n ? -p[row] : (row == col + 1) * one(p[1]) for row in 1:n, col in 1:n]
    return (companion^j * exp(companion * t))[n, 1]
end
""",
    "mathematica": """modesum[j_, m_, t_, c__] := Module[{x, p, n, companion},
  p = CoefficientList[FromDigits[Reverse[{c, 1}], x]^m, x];
  n = Length[p] - 1;
  companion = Table[If[col == n, -p[[row]], Boole[row == col + 1]], {row, n}, {col, n}];
  Last[Nest[companion . # &, MatrixExp[companion t][[All, 1]], j]]
];
""",
}


class _NumPy(NumPyPrinter):
    def _print_Pow(self, node: sp.Pow, rational: bool = False) -> str:
        if is_root(node) and not node.base.is_nonnegative:
            root = f"numpy.emath.sqrt({self._print(node.base)})"
            return root if node.exp.p == 1 else f"({root}**({node.exp.p}))"
        return super()._print_Pow(node, rational)

    def _print_ModeSum(self, node: ModeSum) -> str:
        return f"modesum({self.stringify(node.args, ', ')})"

    def _print_erfc(self, node: sp.Expr) -> str:
        return f"numpy.vectorize(math.{node.func})({self._print(node.args[0])})"

    _print_erf = _print_erfc


class _Julia(JuliaCodePrinter):
    def _print_Pow(self, node: sp.Pow) -> str:
        if is_root(node) and not node.base.is_nonnegative:
            root = f"sqrt(complex({self._print(node.base)}))"
            return root if node.exp.p == 1 else f"({root}^({node.exp.p}))"
        return super()._print_Pow(node)

    def _print_Rational(self, node: sp.Rational) -> str:
        return f"({node.p} / {node.q})"

    def _print_atan2(self, node: sp.Expr) -> str:
        return f"atan({self.stringify(node.args, ', ')})"

    _print_ModeSum = _NumPy._print_ModeSum


class _Mathematica(MCodePrinter):
    def _print_ModeSum(self, node: ModeSum) -> str:
        return f"modesum[{self.stringify(node.args, ', ')}]"

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        pairs = (f"{{{self._print(value)}, {self._print(test)}}}" for value, test in node.args)
        return f"Piecewise[{{{', '.join(pairs)}}}]"


def _identifiers(
    symbols: Sequence[sp.Symbol], language: str, name: str
) -> dict[sp.Symbol, sp.Symbol]:
    taken, result = {*_RESERVED, name}, {}
    for symbol in symbols:
        word = re.sub(
            r"[^A-Za-z0-9]" if language == "mathematica" else r"\W", "", symbol.name, flags=re.A
        )
        # Mathematica's built-in names all start with a capital.
        if not word[:1].isalpha() or (language == "mathematica" and word[0].isupper()):
            word = "v" + word
        while word in taken:
            word += "v" if language == "mathematica" else "_"
        taken.add(word)
        result[symbol] = sp.Symbol(word, **symbol.assumptions0)
    return result


def source_code(
    body: Any,
    definitions: Mapping[sp.Symbol, sp.Expr],
    conditions: Sequence[sp.Basic],
    symbols: Sequence[sp.Symbol],
    language: str,
    name: str,
) -> str:
    printers: dict[str, Any] = {"numpy": _NumPy, "mathematica": _Mathematica, "julia": _Julia}
    if language not in printers:
        raise unknown("language", language, printers, "language")
    pattern = "[a-z][A-Za-z0-9]*" if language == "mathematica" else "[A-Za-z][A-Za-z0-9_]*"
    if not isinstance(name, str) or not re.fullmatch(pattern, name) or name in _RESERVED:
        raise InputError(
            f"name is {name!r}; use a plain identifier that {language} does not reserve."
        )
    everything = sp.Tuple(body, *definitions.values())
    if find(everything, sp.Integral):
        raise NoClosedFormError(
            "the formula holds an integral, which is not exported; use .lambdify."
        )
    extra = sorted(
        {s for c in conditions for s in c.free_symbols} - set(symbols), key=sp.default_sort_key
    )
    safe = _identifiers([*symbols, *definitions, *extra], language, name)
    printer = printers[language]()

    def code(node: Any) -> str:
        return printer.doprint(substitute(node, safe)).replace("\n", " ")

    arguments = [safe[symbol].name for symbol in symbols]
    steps = [f"{safe[key]} = {code(value)}" for key, value in definitions.items()]
    real, result = not everything.has(sp.I), code(body)
    validity = " and ".join(str(substitute(condition, safe)) for condition in conditions)
    helper = _MODE_SUM[language] if find(everything, ModeSum) else ""
    if language == "mathematica":
        head = (
            f"{name}[{', '.join(a + '_' for a in arguments)}] := "
            f"Module[{{{', '.join(safe[k].name for k in definitions)}}},"
        )
        note = [f"(* valid for {validity.replace('**', '^').replace('*', ' ')} *)"] * bool(validity)
        lines = [helper, *note, head, *(f"  {step};" for step in steps), f"  {result}", "]"]
    else:
        inside = [*[f"# valid for {validity}"] * bool(validity), *steps]
        if language == "numpy":
            inside[:0] = [f"{a} = numpy.asarray({a}, dtype=float)" for a in arguments]
            imports = [
                "import functools\n" * ("functools." in result),
                "import math\n" * any("math." in x.replace("emath.", "") for x in (*steps, result)),
            ]
            top = [
                "".join(imports) + "import numpy",
                helper,
                "",
                f"def {name}({', '.join(arguments)}):",
            ]
        else:
            top = [helper, f"function {name}({', '.join(arguments)})"]
        wrapper = "numpy.real" if language == "numpy" else "real"
        inside.append(f"return {wrapper}({result})" if real else f"return {result}")
        lines = [*top, *(f"    {line}" for line in inside), *["end"] * (language == "julia")]
    return "\n".join(lines).strip() + "\n"
