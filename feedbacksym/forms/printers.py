"""SymPy's code printers, mended where their output would be wrong or would not run."""

from __future__ import annotations

import sympy as sp
from sympy.printing.codeprinter import CodePrinter, PrintMethodNotImplementedError
from sympy.printing.julia import JuliaCodePrinter
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.precedence import PRECEDENCE

from ..algebra.nodes import Abscissa, ModeSum, is_plainly_positive, is_root

_LONGEST_INTEGER = 2**31  # products of two still fit a machine integer
_ON_REALS = {sp.Heaviside: "heaviside", sp.floor: "floor", sp.ceiling: "ceil", sp.atan2: "arctan2"}
_ON_REALS |= {sp.Mod: "mod", sp.frac: "mod"}
_MATHEMATICA_NAMES = {sp.floor: "Floor", sp.ceiling: "Ceiling", sp.sign: "Sign", sp.Abs: "Abs"}
_MATHEMATICA_NAMES |= {
    sp.re: "Re",
    sp.im: "Im",
    sp.arg: "Arg",
    ModeSum: "modesum",
    Abscissa: "abscissa",
}


def _is_long(number: sp.Rational) -> bool:
    return max(abs(number.p), number.q) >= _LONGEST_INTEGER


def _fits_a_float(number: sp.Number) -> bool:
    return bool(1e-290 < abs(number) < 1e290)


def may_turn_complex(node: sp.Basic) -> bool:
    if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
        return not is_plainly_positive(node.args[0])
    return node is sp.I or isinstance(node, (sp.acos, sp.asin))


class _Calls(CodePrinter):
    """What the languages with round brackets share."""

    def _call(self, name: str, *arguments: sp.Basic) -> str:
        return f"{name}({self.stringify(arguments, ', ')})"

    def _print_ModeSum(self, node: ModeSum) -> str:
        return self._call("modesum", *node.args)

    def _print_Abscissa(self, node: Abscissa) -> str:
        return self._call("abscissa", *node.args)


class NumPy(_Calls, NumPyPrinter):
    """It calls the helpers of ``standalone``."""

    may_be_complex = False

    def _real(self, node: sp.Expr) -> str:
        guarded = self.may_be_complex and not node.is_Number
        return self._call("real", node) if guarded else self._print(node)

    def _complex(self, node: sp.Expr) -> str:
        return self._print(node) + ("" if is_plainly_positive(node) else " + 0j")

    def _print_Float(self, node: sp.Number) -> str:
        if _fits_a_float(node):
            return repr(float(node))
        bits = int(sp.log(abs(node.evalf(20)), 2).evalf(20))
        return f"Wide({float(node.evalf(20) / sp.Float(2, 20) ** bits)!r}, {bits})"

    def _print_Rational(self, node: sp.Rational) -> str:
        return self._print_Float(node) if _is_long(node) else str(node)

    _print_Integer = _print_Rational

    def _print_Pow(self, node: sp.Pow, rational: bool = False) -> str:
        if is_root(node):
            root = f"numpy.sqrt({self._complex(node.base)})"
            return root if node.exp.p == 1 else f"({root}**({node.exp.p}))"
        if not node.exp.is_Integer:
            return f"({self._complex(node.base)})**({self._print(node.exp)})"
        return super()._print_Pow(node, rational)

    def _print_log(self, node: sp.log) -> str:
        return f"numpy.log({self._complex(node.args[0])})"

    def _print_acos(self, node: sp.Function) -> str:
        return f"numpy.arc{node.func.__name__[1:]}({self._call('along_cut', *node.args)})"

    _print_asin = _print_acos

    def _print_erf(self, node: sp.erf) -> str:
        return f"scipy.special.erf(plain({self._real(node.args[0])}))"

    def _print_erfc(self, node: sp.erfc) -> str:
        return f"erfc({self._real(node.args[0])})"

    def _print_gamma(self, node: sp.gamma) -> str:
        return f"eulers_gamma({self._real(node.args[0])})"

    def _print_factorial(self, node: sp.factorial) -> str:
        return f"eulers_gamma({self._real(node.args[0] + 1)})"

    def _print_loggamma(self, node: sp.loggamma) -> str:
        return f"scipy.special.loggamma(plain({self._print(node.args[0])}) + 0j)"

    def _on_reals(self, node: sp.Function) -> str:
        arguments = (*node.args, sp.S.One) if isinstance(node, sp.frac) else node.args
        return f"numpy.{_ON_REALS[node.func]}({', '.join(map(self._real, arguments))})"

    _print_Heaviside = _print_floor = _print_ceiling = _on_reals
    _print_Mod = _print_frac = _print_atan2 = _on_reals

    def _print_re(self, node: sp.re) -> str:
        return f"plain({self._print(node.args[0])}).real"

    def _print_im(self, node: sp.im) -> str:
        return f"plain({self._print(node.args[0])}).imag"

    def _print_arg(self, node: sp.arg) -> str:
        return f"numpy.angle(plain({self._print(node.args[0])}))"

    def _nested(self, name: str, parts: list[str]) -> str:
        first, *rest = parts
        return f"numpy.{name}({first}, {self._nested(name, rest)})" if rest else first

    def _print_Max(self, node: sp.Max) -> str:
        return self._nested("maximum", list(map(self._real, node.args)))

    def _print_Min(self, node: sp.Min) -> str:
        return self._nested("minimum", list(map(self._real, node.args)))

    def _print_And(self, node: sp.And) -> str:
        return self._nested("logical_and", list(map(self._print, node.args)))

    def _print_Or(self, node: sp.Or) -> str:
        return self._nested("logical_or", list(map(self._print, node.args)))

    def _print_Relational(self, node: sp.Rel) -> str:
        side = self._print if node.rel_op in ("==", "!=") else self._real
        return f"({side(node.lhs)} {node.rel_op} {side(node.rhs)})"

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        pairs = (f"({self._print(test)}, {self._print(value)})" for value, test in node.args)
        return f"cases({', '.join(pairs)})"

    def _print_ImmutableDenseMatrix(self, matrix: sp.ImmutableMatrix) -> str:
        rows = (f"[{self.stringify(row, ', ')}]" for row in matrix.tolist())
        return f"[{', '.join(rows)}]"


def _as_cases(node: sp.Heaviside) -> sp.Piecewise:
    x, middle = node.args
    below, above = sp.Lt(x, 0, evaluate=False), sp.Gt(x, 0, evaluate=False)
    return sp.Piecewise((0, below), (1, above), (middle, True), evaluate=False)


class Julia(_Calls, JuliaCodePrinter):
    def _print_Pow(self, node: sp.Pow) -> str:
        if node.exp.is_Integer or is_plainly_positive(node.base):
            return super()._print_Pow(node)
        base = self._call("complex", node.base)
        if is_root(node):
            return f"sqrt({base})" if node.exp.p == 1 else f"(sqrt({base})^({node.exp.p}))"
        return f"({base}^({self._print(node.exp)}))"

    def _print_Float(self, node: sp.Number) -> str:
        return f'big"{node.evalf(40)!s}"'

    def _print_Integer(self, node: sp.Integer) -> str:
        return self._print_Float(node) if _is_long(node) else str(node)

    def _print_Rational(self, node: sp.Rational) -> str:
        return self._print_Float(node) if _is_long(node) else f"({node.p} / {node.q})"

    def _print_Mul(self, node: sp.Mul) -> str:
        number, rest = node.as_coeff_Mul(rational=True)
        if not _is_long(number):
            return super()._print_Mul(node)
        return f"{self._print(number)} * {self.parenthesize(rest, PRECEDENCE['Mul'])}"

    def _print_atan2(self, node: sp.atan2) -> str:
        return self._call("atan", *node.args)

    def _print_Heaviside(self, node: sp.Heaviside) -> str:
        return self._print(_as_cases(node))

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        text = "NaN"
        for value, test in reversed(node.args):
            branch = f"({self._print(value)})"
            text = branch if test is sp.true else f"(({self._print(test)}) ? {branch} : {text})"
        return text

    def _print_ImmutableDenseMatrix(self, matrix: sp.ImmutableMatrix) -> str:
        # In brackets, since a space separates the entries of a row.
        rows = (" ".join(f"({self._print(x)})" for x in row) for row in matrix.tolist())
        return f"[{'; '.join(rows)}]"


class Mathematica(MCodePrinter):
    def _print_Function(self, node: sp.Function) -> str:
        # SymPy would write any function under its own name, which Mathematica leaves as it is.
        if node.func in _MATHEMATICA_NAMES:
            return f"{_MATHEMATICA_NAMES[node.func]}[{self.stringify(node.args, ', ')}]"
        if node.func.__name__ not in self.known_functions:
            raise PrintMethodNotImplementedError(f"no name is known for {node.func}")
        return super()._print_Function(node)

    def _print_frac(self, node: sp.frac) -> str:
        return f"Mod[{self._print(node.args[0])}, 1]"

    def _print_Heaviside(self, node: sp.Heaviside) -> str:
        return self._print(_as_cases(node))

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        pairs = (f"{{{self._print(value)}, {self._print(test)}}}" for value, test in node.args)
        return f"Piecewise[{{{', '.join(pairs)}}}, Indeterminate]"
