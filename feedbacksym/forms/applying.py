"""Functions of a formula, SymPy's and NumPy's, applied without opening it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import sympy as sp

from ..algebra.evaluation import agree_at
from ..algebra.nodes import Named, Tree, declared_sign, operands, postorder, substitute, term_count
from ..errors import EvaluationError, FeedbackError, InputError

Function = Callable[[sp.Expr], object]
BLANK = sp.Dummy("x")  # where the formula goes
_LONGEST_OPEN = 40  # nodes and terms; SymPy asks slow questions about a longer argument

_WAVES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NAMED_ALIKE = ("exp", "log", "sqrt", "sign", "floor", "conjugate", *_WAVES)
_UNARY: dict[object, Function] = {
    **{getattr(np, name): getattr(sp, name) for name in _NAMED_ALIKE},
    **{getattr(np, f"arc{name}"): getattr(sp, f"a{name}") for name in _WAVES},
    np.absolute: sp.Abs,
    np.ceil: sp.ceiling,
    np.square: lambda x: x**2,
    np.log2: lambda x: sp.log(x, 2),
    np.log10: lambda x: sp.log(x, 10),
    np.log1p: lambda x: sp.log(1 + x),
    np.expm1: lambda x: sp.exp(x) - 1,
}


def in_sympy(function: Function) -> Function:
    """SymPy's twin of a function of NumPy or Python; any other function as it is."""
    if not callable(function):
        raise InputError(f"function is {function!r:.60}; pass a function, such as sp.log.")
    return {**_UNARY, abs: sp.Abs, np.real: sp.re, np.imag: sp.im}.get(function, function)


def require_pointwise(function: Function, symbols: set[sp.Symbol]) -> None:
    """Refuse a function that looks into its argument, as a derivative or a denominator does."""
    inner = sp.Add(BLANK, *(symbol**2 for symbol in symbols))
    probe = (inner + 1) / (inner + 2)
    direct, template = called(function, probe), called(function, BLANK)
    if not (isinstance(direct, sp.Expr) and isinstance(template, sp.Expr)):
        return
    if direct != (expected := template.xreplace({BLANK: probe})):
        used = sorted(direct.free_symbols | expected.free_symbols, key=sp.default_sort_key)
        point = {x: sp.Rational(k + 2, 7) * (declared_sign(x) or 1) for k, x in enumerate(used)}
        with suppress(EvaluationError):
            if agree_at(direct, expected, point):
                return
        raise InputError(
            "function depends on more than the value of its argument. Use .diff, .subs, .limit or "
            ".integrate for those, or call the function on .expr."
        )


def called(function: Function, argument: sp.Expr) -> object:
    try:
        return function(argument)
    except FeedbackError:
        raise
    except (TypeError, AttributeError) as error:
        raise InputError(
            f"function does not take a SymPy expression ({error}); write it with SymPy's "
            "functions, as in lambda x: -x * sp.log(x)."
        ) from None


def filled(template: sp.Expr, argument: Tree) -> Tree:
    """The template with the argument in its blank; of a matrix, each entry in turn."""
    if isinstance(argument, sp.MatrixBase):
        return sp.ImmutableMatrix(*argument.shape, [filled(template, x) for x in argument])
    length = sum(1 for _ in postorder(argument, below=operands)) + term_count(argument)
    result = substitute(template, {BLANK: Named(argument) if length > _LONGEST_OPEN else argument})
    if result in (sp.oo, -sp.oo) or {sp.zoo, sp.nan} & set(postorder(result, below=operands)):
        raise EvaluationError(f"the function has no value at {argument!s:.80}.")
    return result
