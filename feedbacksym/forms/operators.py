"""Python's operators on a closed form, each a call of one of three methods."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

import sympy as sp

from ..algebra.nodes import Tree
from ..boundary import public_symbolic


@public_symbolic
class Operators(ABC):
    _op_priority = 20.0
    # No __array_ufunc__: NumPy could then not tell ``array * form`` from its entrywise multiply.
    __array_priority__ = 20.0

    @abstractmethod
    def _combine(
        self, other: object, operation: Callable[[Tree, Tree], Tree], swap: bool = False
    ) -> Self: ...

    @abstractmethod
    def _times_matrix(self, other: object, swap: bool) -> Self: ...

    @abstractmethod
    def apply(self, function: Callable[[sp.Expr], object]) -> Self: ...

    def __add__(self, other: object) -> Self:
        return self._combine(other, operator.add)

    def __sub__(self, other: object) -> Self:
        return self._combine(other, operator.sub)

    def __mul__(self, other: object) -> Self:
        return self._combine(other, operator.mul)

    def __truediv__(self, other: object) -> Self:
        return self._combine(other, operator.truediv)

    def __pow__(self, other: object) -> Self:
        return self._combine(other, operator.pow)

    def __rsub__(self, other: object) -> Self:
        return self._combine(other, operator.sub, swap=True)

    def __rmul__(self, other: object) -> Self:
        return self._combine(other, operator.mul, swap=True)

    def __rtruediv__(self, other: object) -> Self:
        return self._combine(other, operator.truediv, swap=True)

    def __rpow__(self, other: object) -> Self:
        return self._combine(other, operator.pow, swap=True)

    def __matmul__(self, other: object) -> Self:
        return self._times_matrix(other, swap=False)

    def __rmatmul__(self, other: object) -> Self:
        return self._times_matrix(other, swap=True)

    def __abs__(self) -> Self:
        return self.apply(sp.Abs)

    __radd__ = __add__
