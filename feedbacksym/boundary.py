"""What every public call promises: a budget stops it, and it raises nothing but a FeedbackError."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cached_property, partial, wraps
from typing import TypeVar, cast

from .budget import Budget, running
from .errors import FeedbackError, unforeseen
from .watchdog import watched

_Target = TypeVar("_Target", bound=Callable[..., object])
_OPERATORS = (
    "add sub mul truediv pow radd rsub rmul rtruediv rpow neg abs matmul rmatmul array_ufunc"
)
_SPECIAL = {f"__{name}__" for name in f"init call getitem str repr {_OPERATORS}".split()}
_SPECIAL.add("_repr_latex_")


def _guarded(function: Callable[..., object], symbolic: bool) -> Callable[..., object]:
    @wraps(function)
    def call(*arguments: object, **options: object) -> object:
        work = partial(function, *arguments, **options)
        try:
            if (budget := running()) is not None:
                return watched(budget, work)
            if not symbolic:
                return work()
            with Budget() as budget:
                return watched(budget, work)
        except (FeedbackError, Warning, OSError):
            raise
        except Exception as error:
            name = function.__qualname__.removesuffix(".__init__")
            raise unforeseen(name, error) from error

    return call


def _public(target: _Target, symbolic: bool) -> _Target:
    if not isinstance(target, type):
        return cast(_Target, _guarded(target, symbolic))
    for name, member in list(vars(target).items()):
        if name.startswith("_") and name not in _SPECIAL:
            continue
        if isinstance(member, cached_property):
            member.func = _guarded(member.func, symbolic)
        elif isinstance(member, property) and member.fget:
            setattr(target, name, member.getter(_guarded(member.fget, symbolic)))
        elif isinstance(member, classmethod):
            setattr(target, name, classmethod(_guarded(member.__func__, symbolic)))
        elif inspect.isfunction(member):
            setattr(target, name, _guarded(member, symbolic))
    return cast(_Target, target)


def public(target: _Target) -> _Target:
    """Guard a function, or the members that a class defines. Only the user's Budget limits it."""
    return _public(target, symbolic=False)


def public_symbolic(target: _Target) -> _Target:
    """Like ``public``, with the default Budget where the user has set none."""
    return _public(target, symbolic=True)
