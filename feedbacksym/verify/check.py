"""``fs.verify``: a claim against direct solves, across decades and regimes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from ..boundary import public
from ..budget import checkpoint
from ..errors import FeedbackError, InputError
from ..forms.closed_form import ClosedForm
from ..forms.sampling import Point, points
from ..latex.reading.formula import Formula, read_formula
from ..models import Model, checks
from ..models.model import as_model, closed
from ..models.record import expressions
from ..numeric.search import Asked, Bounds, mapped, measure
from ..operators import MatrixLike, Scalar, as_count, is_function
from .comparison import Comparison, Outcome
from .diagnosis import diagnose, simplest
from .domain import Domain
from .observed import Arguments, Observed
from .oracle import solved
from .proof import is_proved
from .quantity import Quantity
from .question import Question
from .readings import Finding, judged
from .verdict import Verdict, where

_RETRIES = 2


def _as_claim(claim: object) -> ClosedForm:
    try:
        return claim if isinstance(claim, ClosedForm) else ClosedForm(claim)
    except InputError as error:
        raise InputError(str(error).replace("expr ", "claim ", 1)) from None


def _watch(question: Question) -> None:
    """Run a quantity that is a function, to learn the formulas and symbols in it."""

    def listen(
        solution: object, name: str, given: Arguments, answer: Callable[[], object]
    ) -> object:
        answers[name] = question.listen(solution, name, given, answer)
        return answers[name]

    answers: dict[str, object] = {}
    for seed in range(4):
        scales = question.scales({})
        stream = points(question.symbols, question.requirements, None, [0.3], seed, scales)
        try:
            for point in islice(stream, 1):
                result = measure(Observed(solved(question, point, None), listen), question.base)
                question.is_unordered = result is answers.get("relaxation_rates", ())
                question.entries += expressions(result)
            return
        except (FeedbackError, ArithmeticError):
            # It may have named a symbol that has no value yet. The comparisons report the rest.
            checkpoint()


def symbols_of(quantity: Asked | Quantity, model: Model) -> set[sp.Symbol]:
    """The model's, and those that the quantity brings: a frequency, a time, a start state's."""
    bare = Quantity(quantity)
    bare._operations = ()
    if is_function((question := Question(model, bare)).base):
        # One that fails on numbers matters only once it is checked, and is reported then.
        with suppress(TypeError, AttributeError, ValueError):
            _watch(question)
    return question.symbols


def _outcomes(
    compare: Comparison, domain: Domain, samples: int, executor: Executor | None
) -> list[Outcome]:
    stream = domain.stream()
    if not (chosen := list(islice(stream, samples))):
        raise InputError(
            f"ranges: found no point that meets the conditions {domain.conditions}; widen or "
            "shift them."
        )
    outcomes: list[Outcome] = mapped(compare, chosen + domain.more(chosen), executor)
    # A point that could not be evaluated is reported, and another is tried in its place.
    for turn in range(1, _RETRIES + 1):
        done = [x.point for x in outcomes if x.obstacle is None]
        again = list(islice(stream, max(samples - len(done), 0)))
        if done and not any(x.fails for x in outcomes) and _lacking(domain, outcomes):
            again += domain.other_sides(done[turn:] + done[:turn], 10 * turn)
        outcomes += mapped(compare, again, executor)
    return outcomes


def _lacking(domain: Domain, outcomes: Sequence[Outcome]) -> list[Point]:
    """A point of each region in which nothing could be compared."""
    settled = [x.point for x in outcomes if x.obstacle is None or x.moot]
    return domain.unevaluated(settled, [x.point for x in outcomes if x.obstacle and not x.moot])


def _unevaluated_sides(domain: Domain, outcomes: Sequence[Outcome]) -> Iterator[str]:
    for point in _lacking(domain, outcomes):
        reason = next(x.obstacle for x in outcomes if x.point is point)
        yield f"Nothing could be compared in the region of {where(point)}: {reason}"


@dataclass
class _Check:
    model: Model
    quantity: Quantity
    ranges: Bounds | None
    samples: int
    seed: int
    tolerance: float
    prove: bool
    executor: Executor | None

    def __post_init__(self) -> None:
        self.question = question = Question(self.model, self.quantity)
        if is_function(question.base):
            _watch(question)
        ranged = self.ranges if isinstance(self.ranges, Mapping) else ()
        self.known = question.symbols.union(
            [x for x in ranged if isinstance(x, sp.Symbol)],
            *(getattr(x.value, "free_symbols", ()) for x in question.operations),
        )

    def _domain(self, form: ClosedForm) -> Domain:
        symbols = self.known | form.free_symbols
        checks.check_symbols(symbols)
        if not is_function(self.question.base) and (foreign := form.free_symbols - self.known):
            raise InputError(
                f"claim uses {', '.join(sorted(map(str, foreign)))}, which the model does not "
                f"have; its symbols are {', '.join(map(str, self.model.symbols)) or 'none'}."
            )
        ranges = checks.as_ranges(self.ranges, symbols, "ranges")
        return Domain(self.question, form, ranges, self.seed)

    def __call__(self, form: ClosedForm) -> Finding:
        domain = self._domain(form)
        samples = self.samples if domain.symbols else 1
        compare = Comparison(form._tree, self.question, self.tolerance)
        outcomes = _outcomes(compare, domain, samples, self.executor)
        done = [outcome for outcome in outcomes if outcome.obstacle is None]
        # Of two failures, that whose values floats can show makes the better counterexample.
        worst = max(done, key=lambda x: (x.fails, x.claimed != x.actual, x.error), default=None)
        verdict = Verdict(
            "unchecked",
            "numeric",
            max((outcome.error for outcome in done), default=float("nan")),
            worst.point if worst else {},
            len(done),
            tuple((x.point, x.obstacle) for x in outcomes if x.obstacle),
        )
        if worst and worst.fails:
            wrong = _failed(verdict, worst)
            return Finding(
                wrong,
                lambda: replace(
                    _failed(wrong, simplest(compare, domain, worst)),
                    diagnosis=diagnose(compare, domain, done),
                ),
                [outcome for outcome in done if outcome.fails],
            )
        if 2 * len(done) > samples:
            caveats = tuple(domain.caveats([outcome.point for outcome in outcomes]))
            missed = tuple(_unevaluated_sides(domain, outcomes))
            status = "unchecked" if missed else "right"
            verdict = replace(verdict, status=status, caveats=(*missed, *caveats))
        return Finding(verdict, lambda: self._with_proof(verdict, form, domain))

    def of_formula(self, formula: Formula) -> Finding:
        """With the symbols that it fixes, and to the digits that it prints."""
        form, quantity = ClosedForm._make(formula.expr, formula.conditions), self.quantity
        if not (formula.values or formula._limits or formula._rounding):
            return self(form)
        quantity = quantity.subs(formula.values)
        taken = [(x.symbol, x.value) for x in quantity._operations if x.kind == "limit"]
        for limit in formula._limits.items():
            quantity = quantity if limit in taken else quantity.limit(*limit)
        tolerance = max(self.tolerance, formula._rounding)
        return replace(self, quantity=quantity, tolerance=tolerance)(form)

    def _with_proof(self, verdict: Verdict, form: ClosedForm, domain: Domain) -> Verdict:
        may_be = verdict.ok and self.prove
        proved = may_be and is_proved(form, domain.conditions, self.question, self.quantity)
        return replace(verdict, evidence="proof") if proved else verdict


def _failed(verdict: Verdict, outcome: Outcome) -> Verdict:
    return replace(
        verdict,
        status="wrong",
        counterexample=outcome.point,
        claimed=outcome.claimed,
        actual=outcome.actual,
    )


@public
def verify(
    claim: ClosedForm | Formula | Scalar | MatrixLike | str,
    model: Model,
    quantity: Asked | Quantity,
    *,
    ranges: Bounds | None = None,
    samples: int = 28,
    seed: int = 0,
    tolerance: float = 1e-9,
    prove: bool = True,
    executor: Executor | None = None,
) -> Verdict:
    r"""Compare a formula with direct numeric solves of the model.

    ``claim`` is a ClosedForm, a SymPy expression, a LaTeX string or a Manuscript's equation.
    ``quantity`` is an operator, a function of a steady state, or a Quantity. The seeded points
    span six decades about the question's own scales, or ``ranges``, and both sides of every root
    and step in the claim and the model. A point at which an entry is off by more than
    ``tolerance``, relatively, is settled in high precision before it counts. With ``prove``, a
    claim that passes is also compared exactly with the derived closed form.
    LaTeX is read by physicists' conventions, which the verdict lists; if it fails in the usual
    reading, the others are tried.

    >>> example = fs.gallery.fluorescence()
    >>> excited = example.levels.projector("e")
    >>> fs.verify(r"\frac{\Omega^2}{\gamma^2 + 2\Omega^2 + 4\Delta^2}", example.model, excited).ok
    True
    >>> fs.verify(r"\frac{\Omega^2}{\gamma^2 + 2\Omega^2}", example.model, excited).diagnosis
    'It is right only at Delta = 0.'
    """
    model, quantity = as_model(model), Quantity(quantity)
    if quantity._start is None or quantity._start.time is None:
        model = closed(model)
    if not isinstance(tolerance, float) or not 1e-13 <= tolerance < 1:
        raise InputError(f"tolerance is {tolerance!r}; pass a float from 1e-13 up to 1.")
    samples, seed = as_count(samples, "samples", 1, 100_000), as_count(seed, "seed")
    check = _Check(model, quantity, ranges, samples, seed, tolerance, prove, executor)
    if isinstance(claim, str):
        claim = read_formula(claim, sorted(check.known, key=sp.default_sort_key), strict=False)
    if not isinstance(claim, Formula):
        return check(_as_claim(claim)).completed()
    return judged(claim, check.of_formula)
