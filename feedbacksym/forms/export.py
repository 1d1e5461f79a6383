"""Standalone NumPy, Mathematica and Julia source."""

from __future__ import annotations

import inspect
import keyword
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp
from sympy.printing.codeprinter import CodePrinter, PrintMethodNotImplementedError

from ..algebra.evaluation import evaluate
from ..algebra.nodes import Abscissa, Root, find, is_real, postorder, rewrite, substitute, unwrap
from ..algebra.root_nodes import LargestRoot
from ..errors import InputError, NoClosedFormError, unknown
from . import printers, standalone

_RESERVED = {*keyword.kwlist, "numpy", "scipy", "math", "functools", "result", "modesum", "abs"}
_RESERVED |= {"end", "function", "begin", "let", "local", "do", "module", "struct", "const", "true"}
_RESERVED |= {"false", "using", "export", "macro", "quote", "catch", "elseif", "im", "pi", "real"}
_RESERVED |= {"sin", "cos", "tan", "exp", "log", "sqrt", "complex", "acos", "asin", "atan", "sinh"}
_RESERVED |= {"cosh", "tanh", "erf", "erfc", "sign", "e", "eulers_gamma"}
_RESERVED |= {"Wide", "Numbers", "Callable", "cases", "plain", "formula", "along_cut", "balanced"}
_RESERVED |= {"abscissa", "narrowed", "big", "float", "max", "min", "floor", "ceil", "mod", "NaN"}
# What the helpers look up beside the function, which a function of that name would hide.
_BUILT_IN = {"isinstance", "list", "len", "zip", "dict", "map", "any", "range", "enumerate"}
_BUILT_IN |= {"sum", "length", "one", "imag", "maximum", "eigvals", "opnorm", "log2"}
# Each helper that exported NumPy code may lack, with the calls that need it.
_NUMPY_HELPERS: dict[Callable[..., object], tuple[str, ...]] = {
    standalone.real: ("real",),
    standalone.along_cut: ("along_cut",),
    standalone.erfc: ("erfc",),
    standalone.eulers_gamma: ("eulers_gamma",),
    standalone.balanced: ("abscissa", "modesum"),
    standalone.abscissa: ("abscissa",),
    standalone.modesum: ("modesum",),
}
_JULIA_NARROWING = """narrowed(z) =
    abs(imag(z)) > 1e-9 * abs(real(z)) ? ComplexF64(z) : Float64(real(z))
"""
# The residue sum is a corner of the exponential of the companion matrix of p^m. It is taken in a
# unit in which the roots are of order one.
_JULIA_HELPERS = {
    "modesum": """function modesum(j, m, t, c...)
    d = length(c)
    unit = maximum(abs(big(float(c[k])))^(1 / (d - k + 1)) for k in 1:d)
    unit = unit > 0 ? unit : one(unit)
    q = [[c[k] / unit^(d - k + 1) for k in 1:d]..., one(unit)]
    p = [one(unit)]
    for _ in 1:m
        span(k) = max(1, k - length(q) + 1):min(k, length(p))
        p = [sum(p[i] * q[k-i+1] for i in span(k)) for k in 1:length(p)+length(q)-1]
    end
    n = length(p) - 1
    companion = [col == n ? -p[row] : (row == col + 1) * one(p[1]) for row in 1:n, col in 1:n]
    halvings = 4 + ceil(Int, log2(1 + sum(abs, companion) * abs(t * unit)))
    small = companion * (t * unit / big(2.0)^halvings)
    flow = term = one(small)
    for k in 1:40
        term = term * small / k
        flow = flow + term
    end
    for _ in 1:halvings
        flow = flow * flow
    end
    return (companion^j * flow)[n, 1] * unit^(j + 1 - n)
end
""",
    "abscissa": """using LinearAlgebra

function abscissa(c...)
    n = length(c)
    unit = maximum(abs(big(float(c[k])))^(1 / (n - k + 1)) for k in 1:n)
    unit = unit > 0 ? unit : one(unit)
    p = [ComplexF64(c[k] / unit^(n - k + 1)) for k in 1:n]
    companion = [col == n ? -p[row] : (row == col + 1) * one(p[1]) for row in 1:n, col in 1:n]
    return unit * maximum(real, eigvals(companion))
end
""",
}
_MATHEMATICA_HELPERS = {
    "modesum": """modesum[j_, m_, t_, c__] := Module[{x, p, n, companion, unit, d = Length[{c}]},
  unit = If[VectorQ[{c}, NumericQ], Max[Abs[N[{c}]]^(1/Range[d, 1, -1])], 1];
  unit = If[unit > 0, 2^Round[Log[2, unit]], 1];
  p = CoefficientList[FromDigits[Reverse[Append[{c}/unit^Range[d, 1, -1], 1]], x]^m, x];
  n = Length[p] - 1;
  companion = Table[If[col == n, -p[[row]], Boole[row == col + 1]], {row, n}, {col, n}];
  unit^(j + 1 - n) Last[Nest[companion . # &, MatrixExp[companion t unit][[All, 1]], j]]
];
""",
    "abscissa": """abscissa[c__] := Module[{x},
  Max[Re[x /. Solve[FromDigits[Reverse[{c, 1}], x] == 0, x]]]
];
""",
}


@dataclass(frozen=True)
class _Function:
    name: str
    arguments: list[str]
    steps: dict[str, str]
    result: str
    validity: str

    def calls(self, *names: str) -> bool:
        pattern = rf"(?<![\w.])({'|'.join(names)})[(\[]"
        return any(re.search(pattern, code) for code in (*self.steps.values(), self.result))

    @property
    def statements(self) -> list[str]:
        comment = [f"# valid for {self.validity}"] * bool(self.validity)
        return [*comment, *(f"{name} = {code}" for name, code in self.steps.items())]


def _numpy(function: _Function) -> list[str]:
    imports = ["import functools", *["import math"] * function.calls(r"math\.\w+")]
    imports += ["from collections.abc import Callable", "", "import numpy"]
    imports += ["import scipy.special"] * function.calls(r"scipy\.special\.\w+")
    needed: list[Callable[..., object]] = [standalone.cases, standalone.plain, standalone.formula]
    needed += [helper for helper, callers in _NUMPY_HELPERS.items() if function.calls(*callers)]
    return [
        "from __future__ import annotations\n",
        *imports,
        f"\n\n{inspect.getsource(standalone.Wide)}\n\nNumbers = Wide | numpy.ndarray | complex\n\n",
        *(inspect.getsource(helper) + "\n" for helper in needed),
        "@formula",
        f"def {function.name}({', '.join(function.arguments)}):",
        *(f"    {line}" for line in (*function.statements, f"return {function.result}")),
    ]


def _julia(function: _Function) -> list[str]:
    # BigFloat neither overflows nor underflows, and whole numbers would wrap around.
    inside = [f"{x} = big.(float.({x}))" for x in function.arguments]
    inside += [*function.statements, f"return narrowed.({function.result})"]
    return [
        *["using SpecialFunctions\n"] * function.calls("erf", "erfc"),
        _JULIA_NARROWING,
        *(code for name, code in _JULIA_HELPERS.items() if function.calls(name)),
        f"function {function.name}({', '.join(function.arguments)})",
        *(f"    {line}" for line in inside),
        "end",
    ]


def _mathematica(function: _Function) -> list[str]:
    head = f"{function.name}[{', '.join(x + '_' for x in function.arguments)}]"
    listed = f"{{{', '.join(function.arguments)}}}"
    validity = function.validity.replace("**", "^").replace("*", " ")
    # Machine numbers underflow to 0, and those of higher precision do not.
    widened = (
        f"{head} /; !FreeQ[{listed}, _?MachineNumberQ] := "
        f"N[{function.name} @@ SetPrecision[{listed}, 50]];"
    )
    return [
        *(code for name, code in _MATHEMATICA_HELPERS.items() if function.calls(name)),
        *[f"(* valid for {validity} *)"] * bool(validity),
        *[widened] * bool(function.arguments),
        f"{head} := Module[{{{', '.join(function.steps)}}},",
        *(f"  {name} = {code};" for name, code in function.steps.items()),
        f"  {function.result}",
        "]",
    ]


_LANGUAGES: dict[str, tuple[type[CodePrinter], Callable[[_Function], list[str]]]] = {
    "numpy": (printers.NumPy, _numpy),
    "mathematica": (printers.Mathematica, _mathematica),
    "julia": (printers.Julia, _julia),
}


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


def _with_extremes_computed(node: sp.Basic) -> sp.Basic:
    """A constant such as exp(800) would overflow before it met an argument."""
    if (node.is_Function or node.is_Pow) and isinstance(node, sp.Expr) and not node.free_symbols:
        value = evaluate(node, {}, 30) if is_real(node) else 1
        if value and not 1e-100 < abs(value) < 1e100:
            return sp.Expr._from_mpmath(value, 100)
    return node


def _through_abscissa(node: sp.Basic) -> sp.Basic:
    return Abscissa(*node.monic) if isinstance(node, LargestRoot) and node.monic else node


def source_code(
    body: sp.Expr | sp.ImmutableMatrix,
    definitions: Mapping[sp.Symbol, sp.Expr],
    conditions: Sequence[sp.Basic],
    symbols: Sequence[sp.Symbol],
    language: str,
    name: str,
) -> str:
    if not isinstance(language, str) or language not in _LANGUAGES:
        raise unknown("language", language, _LANGUAGES, "language")
    pattern = "[a-z][A-Za-z0-9]*" if language == "mathematica" else "[A-Za-z][A-Za-z0-9_]*"
    if (
        not isinstance(name, str)
        or not re.fullmatch(pattern, name)
        or name in _RESERVED | _BUILT_IN
    ):
        raise InputError(
            f"name is {name!r}; use a plain identifier that {language} does not reserve."
        )
    everything = sp.Tuple(*(body if body.is_Matrix else [body]), *definitions.values())
    if find(everything, sp.Integral):
        raise NoClosedFormError(
            "the formula holds an integral, which is not exported; use .lambdify."
        )
    if find(rewrite(everything, _through_abscissa), Root):
        raise NoClosedFormError(
            "the formula holds a root that is stated by its equation, which is not exported; use "
            ".lambdify."
        )
    extra = sorted(
        {s for c in conditions for s in c.free_symbols} - set(symbols), key=sp.default_sort_key
    )
    safe = _identifiers([*symbols, *definitions, *extra], language, name)
    kind, write = _LANGUAGES[language]
    printer = kind({"strict": True})
    printer.may_be_complex = any(map(printers.may_turn_complex, postorder(everything)))

    def code(node: sp.Basic) -> str:
        node = rewrite(unwrap(node), _through_abscissa) if find(node, Root) else unwrap(node)
        if language != "mathematica":
            node = rewrite(node, _with_extremes_computed)
        try:
            return printer.doprint(substitute(node, safe)).replace("\n", " ")
        except PrintMethodNotImplementedError as error:
            raise NoClosedFormError(
                f"the formula has no {language} code ({str(error).splitlines()[0]}); use .lambdify."
            ) from None

    function = _Function(
        name,
        [safe[symbol].name for symbol in symbols],
        {safe[key].name: code(value) for key, value in definitions.items()},
        code(body),
        " and ".join(str(substitute(condition, safe)) for condition in conditions),
    )
    return "\n".join(write(function)).strip() + "\n"
