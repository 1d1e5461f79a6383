"""Functions of a formula, SymPy's and NumPy's, applied without opening it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp

from ..algebra.nodes import Named, Tree, operands, postorder, substitute, term_count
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


def at_blank(function: Function) -> object:
    try:
        return function(BLANK)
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
