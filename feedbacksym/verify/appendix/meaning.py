"""A quantity in words. A function is shown a stand-in for the state, to see what it asks for."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from operator import index

import sympy as sp

from ...latex.kets import is_printable
from ...latex.page import Part, Value
from ...models import Model
from ...models.description import Ket, Quoted, enumeration
from ...models.model import lower
from ...numeric.search import Asked, measure
from ...operators import as_operator, as_scalar
from ...problems import Diffusion


class _Phrase:
    """It has no arithmetic, so a function that goes on to calculate is left without words."""

    def __init__(self, *parts: Part) -> None:
        self.parts = list(parts)

    def __getitem__(self, place: tuple[int, int]) -> _Phrase:
        row, column = map(index, place)
        if row == column:
            return _Phrase("the population of ", Ket(row), " in ", *self.parts)
        return _Phrase(
            "the entry in row ", Ket(row), " and column ", Ket(column), " of ", *self.parts
        )


def _counted(noun: str, weights: Mapping[Hashable, object] | None) -> _Phrase:
    if weights is None:
        return _Phrase(noun)
    items: list[list[Part]] = [
        [as_scalar(x, "weights"), " for ", Quoted(k)] for k, x in weights.items()
    ]
    return _Phrase(noun, f", with the weight{'s' * (len(items) > 1)} ", *enumeration(items), ",")


def _shown(operator: object) -> Part:
    matrix = as_operator(operator, "operator")
    return Value(matrix, "operator") if is_printable(matrix) else "the given operator"


def _moment(order: int, of: str) -> _Phrase:
    return _Phrase(
        f"the mean {of}" if order == 1 else f"the moment of order {int(order)} of the {of}"
    )


class _Run:
    def moment(self, n: int) -> _Phrase:
        return _moment(n, "time until the run is absorbed")


class _State:
    rho = _Phrase("the density matrix")

    def __init__(self, model: Model) -> None:
        self._remembers = getattr(problem := lower(model), "remembers", "value")
        self._memory = "signal" if isinstance(problem, Diffusion) else "memory"
        self._record = "signal" if isinstance(problem, Diffusion) else "current"

    def _given(self, value: Hashable, tau: object) -> list[Part]:
        if value is None or isinstance(value, sp.Basic) and not value.is_Integer:
            raise ValueError(value)
        noun = {"detection": "the last detection was ", "stage": "the stage is "}
        since = [] if tau is None else [" and its clock reads ", as_scalar(tau, "tau")]
        return [noun.get(self._remembers, "the memory is "), Quoted(value), *since]

    def expect(self, operator: object) -> _Phrase:
        return _Phrase("the mean of ", _shown(operator))

    def correlation(self, a: object, b: object, t: object) -> _Phrase:
        delay = as_scalar(t, "t")
        return _Phrase(
            "the correlation of ",
            _shown(a),
            " at the time ",
            delay,
            " with ",
            _shown(b),
            " at the time 0",
        )

    def emission_spectrum(self, operator: object, omega: object) -> _Phrase:
        frequency = as_scalar(omega, "omega")
        return _Phrase(
            "the emission spectrum of ", _shown(operator), " at the frequency ", frequency
        )

    def spectrum(self, omega: object, weights: Mapping[Hashable, object] | None = None) -> _Phrase:
        of = _counted(f"the spectrum of the {self._record}", weights)
        return _Phrase("at the frequency ", as_scalar(omega, "omega"), ", ", *of.parts)

    def g2(self, t: object) -> _Phrase:
        return _Phrase("the second-order coherence at the delay ", as_scalar(t, "t"))

    def scgf(self, s: object, weights: Mapping[Hashable, object] | None = None) -> _Phrase:
        of = _counted("the scaled cumulant generating function of the charge", weights)
        return _Phrase("at the counting field ", as_scalar(s, "s"), ", ", *of.parts)

    def covariance(
        self,
        weights_a: Mapping[Hashable, object] | None,
        weights_b: Mapping[Hashable, object] | None,
    ) -> _Phrase:
        first = _counted("the covariance per unit time of one charge", weights_a)
        return _Phrase(*first.parts, *_counted(" and another", weights_b).parts)

    def relaxation_rates(self) -> _Phrase:
        return _Phrase("the list of relaxation rates")

    def flow(self, operator: object, label: Hashable) -> _Phrase:
        return _Phrase("the flow of ", _shown(operator), " in through the channel ", Quoted(label))

    def entropy(self) -> _Phrase:
        return _Phrase("the von Neumann entropy")

    def purity(self) -> _Phrase:
        return _Phrase("the purity")

    def concurrence(self) -> _Phrase:
        return _Phrase("the concurrence")

    def mutual_information(self) -> _Phrase:
        return _Phrase(f"the mutual information of the system and the {self._memory}")

    def jump_rate(self, label: Hashable) -> _Phrase:
        return _Phrase("the rate of detections of ", Quoted(label))

    def current(self, weights: Mapping[Hashable, object] | None = None) -> _Phrase:
        return _counted("the mean current", weights)

    def noise(self, weights: Mapping[Hashable, object] | None = None) -> _Phrase:
        return _counted(f"the noise of the {self._record}", weights)

    def fano(self, weights: Mapping[Hashable, object] | None = None) -> _Phrase:
        return _counted("the Fano factor of the current", weights)

    def probability(self, label: Hashable) -> _Phrase:
        return _Phrase("the probability that ", *self._given(label, None))

    def conditional(self, label: Hashable, tau: object = None) -> _Phrase:
        return _Phrase("the state, given that ", *self._given(label, tau), ",")

    def waiting_time(self, t: object) -> _Phrase:
        return _Phrase("the density of the time ", as_scalar(t, "t"), " between detections")

    def waiting_moment(self, n: int) -> _Phrase:
        return _moment(n, "time between detections")

    def memory_moment(self, n: int) -> _Phrase:
        return _moment(
            n,
            f"value of the {self._memory}"
            if self._remembers == "value"
            else "reading of the clock",
        )


def meaning(asked: Asked, model: Model, is_passage: bool) -> list[Part]:
    """Empty unless the quantity is one plain question to the state."""
    try:
        answer = measure(_Run() if is_passage else _State(model), asked)
    except Exception:  # whatever the user's function makes of the stand-in
        return []
    return answer.parts if isinstance(answer, _Phrase) else []
