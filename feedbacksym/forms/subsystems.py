"""The partial trace, for every kind of matrix that the package takes or gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from math import prod
from typing import TypeVar, cast

import mpmath
import numpy as np
import sympy as sp

from ..boundary import public_symbolic
from ..budget import step
from ..errors import InputError
from ..operators import MatrixLike, as_count, as_matrix, is_qobj
from . import bulky
from .closed_form import ClosedForm
from .shorten import opened, tidy

_Matrix = TypeVar("_Matrix", bound=ClosedForm | MatrixLike | mpmath.matrix)
_Entry = TypeVar("_Entry")


@public_symbolic
def partial_trace(matrix: _Matrix, dims: Sequence[int], keep: int | Sequence[int]) -> _Matrix:
    """The matrix of some subsystems, with the others traced out: Σ_k <k|matrix|k>.

    matrix: a ClosedForm, a SymPy or mpmath matrix, a Qobj, or an array, which may be a stack of
        matrices. The result is of the same kind; nested lists give a SymPy matrix.
    dims: the dimension of each subsystem, in the order of ``tensor``.
    keep: the position in ``dims`` of the subsystem to keep, or a list of them. They stay in the
        order of ``dims``.

    >>> qubit = fs.Levels(0, 1)
    >>> fs.partial_trace(fs.tensor(qubit.pauli("z"), sp.eye(3)), [2, 3], 0)
    Matrix([
    [3,  0],
    [0, -3]])
    """
    sizes, kept = _subsystems(dims, keep)
    return cast(_Matrix, _traced(matrix, sizes, kept))


def _subsystems(dims: object, keep: object) -> tuple[list[int], list[int]]:
    sizes = _listed(dims)
    if not sizes or any(isinstance(size, Iterable) for size in sizes):
        raise InputError(f"dims is {dims!r}; list the subsystems' dimensions, as in [2, 3].")
    kept = [as_count(k, "keep") for k in _listed(keep)]
    if not kept or len(set(kept)) < len(kept) or max(kept) >= len(sizes):
        raise InputError(
            f"keep is {keep!r}; pass a position in dims, from 0 to {len(sizes) - 1}, or a list of "
            "different ones."
        )
    return [as_count(size, "an entry of dims", 1) for size in sizes], sorted(kept)


def _listed(given: object) -> list[object]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    return list(cast(Iterable, given)) if is_many else [given]


def _levels(shape: tuple[int, ...], sizes: list[int], kept: list[int]) -> np.ndarray:
    """The level of the whole, with a row for each kept level and a column for each traced one."""
    if tuple(shape[-2:]) != (whole := prod(sizes), whole):
        raise InputError(
            f"matrix has shape {shape}, but dims={sizes} needs a {whole}×{whole} matrix. For a "
            "ket, pass its density matrix."
        )
    levels = np.moveaxis(np.arange(whole).reshape(sizes), kept, range(len(kept)))
    return levels.reshape(prod(sizes[k] for k in kept), -1)


def _summed(
    rows: list[list[_Entry]], levels: np.ndarray, total: Callable[[list[_Entry]], _Entry]
) -> list[list[_Entry]]:
    return [[total([rows[i][j] for i, j in zip(a, b)]) for b in levels] for a in levels]


def _formula(terms: list[sp.Expr]) -> sp.Expr:
    total = sp.Add(*terms)
    if total in terms:
        return total
    return bulky.tidied(total) if bulky.is_bulky(total) else tidy(opened(total))


def _traced(matrix: object, sizes: list[int], kept: list[int]) -> object:
    if isinstance(matrix, ClosedForm):
        levels = _levels(matrix.shape, sizes, kept)
        with step("taking a partial trace"):
            entries = sp.ImmutableMatrix(_summed(matrix._raw.tolist(), levels, _formula))
        form = matrix._derived(entries, notes=matrix.notes)
        form._chosen, form._small = dict(matrix._chosen), matrix._small
        return form
    if isinstance(matrix, np.ndarray):
        columns = _levels(matrix.shape, sizes, kept).T
        return sum(matrix[..., column[:, None], column] for column in columns)
    if is_qobj(matrix) and not matrix.issuper:
        build: Callable[..., object] = type(matrix)
        return build(_traced(matrix.full(), sizes, kept), dims=[[sizes[k] for k in kept]] * 2)
    # Each mpmath context has a matrix class of its own.
    if isinstance(matrix, mpmath.matrices.matrices._matrix):
        levels = _levels((matrix.rows, matrix.cols), sizes, kept)
        exactly = partial(reduce, partial(matrix.ctx.fadd, exact=True))
        return matrix.ctx.matrix(_summed(matrix.tolist(), levels, exactly))
    if hasattr(type(matrix), "rho"):
        raise InputError("matrix is a solution; pass its .rho.")
    exact = matrix if isinstance(matrix, sp.MatrixBase) else as_matrix(matrix, "matrix")
    levels = _levels(exact.shape, sizes, kept)
    return type(exact)(_summed(exact.tolist(), levels, lambda terms: sp.Add(*terms)))
