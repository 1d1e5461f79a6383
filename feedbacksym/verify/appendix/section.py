"""What the sections of the derivation share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeAlias

import sympy as sp

from ...algebra.nodes import postorder, size
from ...budget import Budget, checkpoint
from ...errors import InputError, LimitError, NoClosedFormError, SteadyStateError
from ...latex.letters import Letters
from ...latex.names import escape
from ...latex.page import Equation, Item, Markup, Part, Piece, Value, derived_in
from ...models import Model
from ...models.description import Letter

Items: TypeAlias = Iterator[Item]
STEADY = "<rho>_{\\text{ss}}"
MOST_ROWS = 24  # equations of one kind
LARGEST_MATRIX = 8
# Limits on what is worked out. They are sizes and not times, so the text is the same on every run.
_MOST_TERMS = 400
_MOST_OPERATIONS = 450


def _length(items: list[Item]) -> int:
    """Operations, and one more for every few digits of a long number."""
    trees = (x.values() if x.is_Matrix else [x] for x in derived_in(items))
    whole = sp.Tuple(*(x for tree in trees for x in tree))
    return size(whole) + sum(
        (x.p * x.q).bit_length() // 8 for x in postorder(whole) if x.is_Rational
    )


def summed(terms: Iterable[list[Piece]]) -> list[Piece]:
    """The products, with plus signs between them."""
    pieces: list[Piece] = []
    for first, *rest in terms:
        assert not isinstance(first, Value)
        parts = (first,) if isinstance(first, str) else first
        pieces += [("+ ", *parts) if pieces else first, *rest]
    return pieces or ["0"]


class Section:
    """In its templates, <H> stands for the letter H, or for what replaces it if it is taken."""

    def __init__(self, model: Model, letters: Letters) -> None:
        self.model, self.letters, self.fill = model, letters, letters.fill
        self.diverges = False  # whether an integral was found to be infinite

    def say(self, template: str) -> list[Part]:
        return [Markup(self.fill(template))]

    def name(self, letter: str, *subscripts: Hashable, variant: int = 0) -> str:
        return self.letters.name(Letter(letter, subscripts, variant))

    def equation(self, left: str, *right: str, key: Hashable = None) -> Equation:
        return Equation(self.fill(left), [self.fill(piece) for piece in right if piece], key)

    def normalised(self) -> Equation:
        return self.equation(f"\\operatorname{{Tr}} {STEADY}", "1")

    def explicit(
        self, work: Callable[[], Iterable[Item]], what: str, call: str, fits: bool = True
    ) -> Items:
        """What ``work`` gives if that is short, and otherwise a sentence on what is left out."""
        function = f"\\texttt{{{escape(call)}}}"
        reason = f"is too long to write out here; {function} derives it"
        try:
            with Budget(terms=_MOST_TERMS, progress=False):
                items = list(work()) if fits else []
            if fits and _length(items) <= _MOST_OPERATIONS:
                yield from items
                return
        except LimitError:
            checkpoint()  # the user's own budget still ends the work
        except NoClosedFormError:
            reason = "has no closed form here"
        except SteadyStateError:
            self.diverges = True
            reason = "is infinite here, since the evolution reaches a dark state"
        except InputError:
            reason = "is left out, as it cannot be derived for this model"
        yield self.say(f"The explicit {what} {reason}.")

    def matrix(
        self, left: str, work: Callable[[], sp.ImmutableMatrix], call: str, rows: int
    ) -> Items:
        """A superoperator as a matrix, if it is small. ``left`` is a template."""

        def items() -> Items:
            value = Value(sp.ImmutableMatrix(work()), is_derived=True)
            blocks = rows > self.model.dimension**2
            order = ", with a block for each memory value in the order above," if blocks else ","
            yield self.say(f"On column-stacked density matrices{order} the matrix of ${left}$ is")
            yield Equation(self.fill(left), [value])

        return self.explicit(items, f"${left}$", call, rows <= LARGEST_MATRIX)
