"""Every error that the library raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class FeedbackError(Exception):
    """The root of every error that feedbacksym raises on purpose."""


class InputError(FeedbackError, ValueError):
    """An argument is wrong. The message names the argument, the cause and the fix."""


class SteadyStateError(FeedbackError, ArithmeticError):
    """The model has no steady state, or several; ``dimension`` says how many."""

    def __init__(self, message: str, dimension: int = 0) -> None:
        super().__init__(message)
        self.dimension = dimension


class NoClosedFormError(FeedbackError, NotImplementedError):
    """No closed form was found. The message names the numeric call to make instead."""


class EvaluationError(FeedbackError, ArithmeticError):
    """There is no trustworthy value at this point: a pole, a broken condition, no convergence."""


class LimitError(FeedbackError, RuntimeError):
    """A documented limit, or the time or size budget, was passed."""


class LatexError(FeedbackError, ValueError):
    """LaTeX could not be read without guessing. The message shows the place."""


class ZeroLoopError(InputError, SteadyStateError):
    """Time stands still in a loop of stages. A search passes over such values."""


class FloatsOnlyError(InputError):
    """This solver has no high-precision mode."""


class WrongTypeError(InputError, TypeError):
    """An argument is of a kind that the call does not take."""


class MissingMemberError(InputError, AttributeError):
    """An argument lacks a member that the call needs."""


class WrongIndexError(InputError, IndexError):
    """An index is out of range."""


def unforeseen(call: str, error: Exception) -> FeedbackError:
    """An error that no check anticipated, as a FeedbackError of the same built-in kind."""
    cause = f"{call} failed unexpectedly ({type(error).__name__}: {error})"
    if isinstance(error, (RecursionError, MemoryError)):
        return LimitError(f"{cause}. The input is too large or too deeply nested; simplify it.")
    if isinstance(error, NotImplementedError):
        return NoClosedFormError(f"{cause}. Simplify the input, or use fs.numeric.")
    if isinstance(error, ArithmeticError):
        return EvaluationError(f"{cause}. Check the values for a pole or an extreme size.")
    kinds = {TypeError: WrongTypeError, AttributeError: MissingMemberError}
    kinds |= {IndexError: WrongIndexError}
    return kinds.get(type(error), InputError)(f"{cause}. Check its arguments with help(...).")


def several_steady_states(dimension: int, at_least: bool = False) -> SteadyStateError:
    return SteadyStateError(
        "the steady state is not unique: the steady states span a space of dimension "
        f"{'at least ' * at_least}{dimension}, so the dynamics is reducible and the long-time "
        "state depends on the start. Pass that start as rho0= (and memory=), or add a process "
        "that connects them.",
        dimension,
    )


def dark_steady_state() -> SteadyStateError:
    return SteadyStateError(
        "the steady state is dark: no more jumps are detected, so there are no waiting times or "
        "g2, and the time since the last jump grows for ever. Use .rho or .expect."
    )


def stuck_memory() -> SteadyStateError:
    return SteadyStateError(
        "some runs are dark, or rest in one stage for ever. The time since their memory last "
        "changed has no steady distribution, and their last channel is not kept. Use .rho or "
        ".expect, or the stages of a StagedFeedback without tau."
    )


def unknown_memory() -> SteadyStateError:
    return SteadyStateError(
        "the steady state is dark, and which memory it is left with depends on the start. Pass "
        "that start as rho0= (and memory=), or use .rho or .expect."
    )


def mixed_statistics() -> SteadyStateError:
    return SteadyStateError(
        "runs from this start end in steady states with different statistics, as a lower cumulant "
        "shows. This one then grows faster than the time, or depends on how they got there. Pass "
        "a rho0 that leads to only one of them."
    )


def drains() -> SteadyStateError:
    return SteadyStateError(
        "probability drains through an absorbing boundary, so there is no steady state. Use "
        "first_passage or evolve, or make the boundary reflecting or resetting."
    )


def may_never_leave() -> SteadyStateError:
    return SteadyStateError(
        "some runs never leave the window, because a state is dark, so the first-passage time "
        "is infinite. Use evolve, whose .absorbed gives the probability up to a time."
    )


def never_settles(stage: object) -> SteadyStateError:
    return SteadyStateError(
        f"the shaped stage {stage!r} is never left, so there is no steady state to solve for. For "
        "a periodic drive, give it one period as its duration and itself as then=; otherwise call "
        "fs.numeric.evolve."
    )


def unknown(
    argument: str, given: object, known: Iterable[object], kind: str = "label"
) -> InputError:
    names = [repr(name) for name in known]
    near = get_close_matches(repr(given), names[:1000], n=1, cutoff=0.7)
    hint = f" Did you mean {near[0]}?" if near else ""
    listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12) or "(there are none)"
    return InputError(f"{argument}: unknown {kind} {given!r}; use one of {listed}.{hint}")
