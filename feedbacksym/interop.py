"""Results as QuTiP objects. QuTiP operators need no conversion on the way in."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt, prod
from typing import Protocol

import mpmath
import numpy as np

from .boundary import public
from .errors import InputError
from .forms.closed_form import ClosedForm, Values
from .operators import MatrixLike, Qobj


class _Solution(Protocol):
    @property
    def rho(self) -> ClosedForm | np.ndarray: ...


@public
def to_qutip(
    matrix: _Solution | ClosedForm | MatrixLike,
    values: Values | None = None,
    *,
    dims: Sequence[int] | None = None,
    superoperator: bool = False,
) -> Qobj:
    """A state, or a column-stacked superoperator, as a ``qutip.Qobj``.

    ``matrix`` is a solution, a ClosedForm, a SymPy matrix or an array, and ``values`` gives its
    symbols. ``dims`` lists the dimensions of the subsystems.

    >>> example = fs.gallery.fluorescence()
    >>> fs.to_qutip(fs.generator(example.model), example.values, superoperator=True).issuper
    True
    """
    try:
        import qutip
    except ImportError:
        raise InputError("to_qutip needs QuTiP: pip install 'feedbacksym[qutip]'.") from None
    rho = getattr(matrix, "rho", matrix)
    if not isinstance(rho, (np.ndarray, mpmath.matrix)):
        rho = ClosedForm(rho).evalf(values, 17)
    array = np.array(rho.tolist() if isinstance(rho, mpmath.matrix) else rho, complex)
    size = len(array) if array.ndim == 2 else 0
    parts = list(dims or [isqrt(size) if superoperator else size])
    if array.shape != (prod(parts) ** (1 + superoperator),) * 2:
        kind = "a superoperator" if superoperator else "an operator"
        raise InputError(f"matrix has shape {array.shape}, which is not {kind} on dims={parts}.")
    space = [parts, parts]
    return qutip.Qobj(array, dims=[space, space] if superoperator else space)
