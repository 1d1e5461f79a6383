"""Signs that are proved from the assumptions and the conditions. No sign here is sampled.

A value is factored, and a factor has a sign if all its terms share one, if need be after a
multiple of a known inequality is taken off. What cannot be shown so is left to the caller, who
splits into cases or states a condition.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Set

import sympy as sp

from ..errors import NoClosedFormError
from .evaluation import sign_at
from .field import Frac
from .functions import FunctionField
from .nodes import (
    Compound,
    Kink,
    Named,
    declared_sign,
    is_plainly_positive,
    is_real,
    is_root,
    size,
    without_kinks,
)
from .polynomials import Poly, factor
from .switches import gaps, resolved

_LONGEST_COMPARED = 40  # terms
_LARGEST_FACT = 400  # nodes
_MOST_PAIRS = 80  # of a term of a polynomial and a term of a fact
_MOST_CASES = 256
_MOST_COMPARED = 8  # conditions
_DEEPEST = 2  # norms and discriminants of norms and discriminants
_ODD = (sp.atan, sp.asinh, sp.sinh, sp.erf, sp.sign)  # which have the sign of their argument
_ANGLE_RANGES = {sp.acos: (sp.S.Zero, sp.pi), sp.atan2: (-sp.pi, sp.pi)}
_ANGLE_RANGES |= dict.fromkeys((sp.atan, sp.asin), (-sp.pi / 2, sp.pi / 2))


class Undecided(Exception):
    """The answer depends on the sign of ``gap``."""

    def __init__(self, gap: sp.Expr) -> None:
        self.gap = gap


class Signs:
    """``assumed`` gives the signs of some gaps. With ``real_roots`` the caller has made sure, by
    conditions of its own, that every root and arccosine is real."""

    def __init__(
        self,
        conditions: Iterable[sp.Basic] = (),
        assumed: dict[sp.Expr, int] | None = None,
        real_roots: bool = False,
        field: FunctionField | None = None,
    ) -> None:
        self.field, self._real_roots = field or FunctionField(), real_roots
        self.needs: list[sp.Basic] = []  # conditions that the work has come to rely on
        self.notes: list[str] = []  # what it has taken on trust
        self._assumed = assumed or {}
        self._facts: list[Frac] = []  # each is 0 or more
        self._known: dict[str, int | None] = {}
        self._depth = 0
        # A solver's field keeps its steps as variables; it has no cases to split into.
        self._borrowed = field is not None
        if field is None:
            self.field.decide = self.strict
        stated = [
            part.gts - part.lts
            for condition in conditions
            for part in sp.And.make_args(condition)
            if hasattr(part, "gts") and not any(side.is_infinite for side in part.args)
        ]
        for fact in [*stated, *(gap * sign for gap, sign in self._assumed.items())]:
            if size(fact) < _LARGEST_FACT:
                value = self.field(fact)
                self._facts += [value, *([self._open_part(value)] if value else [])]
                self._facts = [x for x in self._facts if x.den.is_one() and x.rational is None]
                self._known.clear()

    def known(self, value: Frac) -> int | None:
        """1 if the value is never negative, -1 if never positive, 0 if zero; else None."""
        if self.field.vanishes(value.num):
            return 0
        if value.parts()[1]:
            return None
        quick = [self._by_terms(poly) for poly in (value.num, value.den)]
        if quick[0] and quick[1]:
            return quick[0] * quick[1]
        rest = self._open_part(value)
        if rest.rational is not None:
            return int(sp.sign(rest.rational))
        assumed = (
            sign * ratio
            for gap, sign in self._assumed.items()
            for other in [self._open_part(self.field(gap))]
            for ratio in (1, -1)
            if not rest - other * ratio
        )
        return self._of_polynomial(rest.num) or next(assumed, None)

    def strict(self, value: Frac) -> int | None:
        """Like ``known``, but not for what a step could make zero on a whole range."""
        return None if self._hidden_gap(value) is not None else self.known(value)

    def of_gap(self, gap: sp.Expr) -> int | None:
        if gap in self._assumed:
            return self._assumed[gap]
        return self.strict(self.field(gap)) if size(gap) < _LARGEST_FACT else None

    def of(self, value: Frac) -> int:
        """The sign of a real value. Raises Undecided, with the part whose sign is open."""
        self.settle(value)
        if (sign := self.known(value)) is not None:
            return sign
        self.require_real_roots(value)
        gap = without_kinks(self.field.expr(self._open_part(value)))
        if gap in self._assumed:
            return self._assumed[gap]
        raise Undecided(gap)

    def refutes(self, condition: sp.Basic) -> bool:
        """Whether an inequality fails, except perhaps at isolated values."""
        return hasattr(condition, "gts") and self.of_gap(condition.gts - condition.lts) == -1

    def everywhere(self, value: Frac) -> int:
        """Like ``of``, and the special values at which it is zero are ruled out."""
        if sign := self.of(value):
            self.needs += self.unless_zero(value)
        return sign

    def settle(self, value: Frac) -> None:
        """Raise Undecided if a switch could make the value zero on a whole range."""
        if not self._borrowed and (gap := self._hidden_gap(value)) is not None:
            raise Undecided(gap)

    def _hidden_gap(self, value: Frac) -> sp.Expr | None:
        field = self.field
        for poly in (value.num, value.den):
            shared = field.used(poly.term_content())
            inner = field.used(poly / poly.term_content()) if not poly.is_zero() else []
            for index in (*shared, *inner):
                meaning = field.generators[index]
                if isinstance(meaning, Kink) and index not in inner:
                    meaning = meaning.value.args[0]
                for gap in field.gaps_in(meaning):
                    if (gap := without_kinks(gap)) not in self._assumed:
                        return gap
        return None

    def require_real_roots(self, value: Frac) -> None:
        """Raise Undecided for a root that may be real or imaginary."""
        for index in value.generators():
            if is_root(meaning := self.field.generators[index]):
                self.of(self.field(meaning.base))

    def condition(self, value: Frac, strict: bool = True) -> sp.Basic:
        """The condition value > 0, without the factors whose sign is known."""
        if not value:
            return sp.false if strict else sp.true
        field, rest = self.field, self._open_part(value)
        relation = sp.Lt if strict else sp.Le
        if rest.rational is not None or (sign := self._of_polynomial(rest.num)):
            return relation(0, sign if rest.rational is None else rest.rational)
        if len(rest) > 2 and len(written := sp.Add.make_args(field.expr(rest))) == 2:
            losses, gains = sp.sift(written, lambda x: x.could_extract_minus_sign(), binary=True)
            sides = [-sp.Add(*losses), sp.Add(*gains)]
        elif len(rest) > 8:
            sides = [sp.S.Zero, field.expr(rest)]
        else:
            gains = field.context.from_dict({m: c for m, c in rest.num.terms() if c > 0})
            sides = [field.expr(field.polynomial(poly)) for poly in (gains - rest.num, gains)]
        return relation(*map(without_kinks, sides), evaluate=False)

    def unless_zero(self, value: Frac) -> list[sp.Basic]:
        """Conditions that keep an algebraic value from vanishing at special parameters."""
        field, found = self.field, []
        for part, _ in factor(value.num)[1]:
            meanings = [field.generators[index] for index in field.used(part)]
            algebraic = all(x.is_Symbol or is_root(x) or isinstance(x, Kink) for x in meanings)
            if not algebraic or len(part) > _LONGEST_COMPARED or self._never_zero(part):
                continue
            if len(part) == 1 and not meanings[0].is_Symbol:
                found += self.unless_zero(field(without_kinks(meanings[0]).args[0]))
                continue
            sides = Signs(field=field).condition(field.polynomial(part)).args
            sides = sides or (without_kinks(field.expr(field.polynomial(part))), sp.S.Zero)
            found.append(sp.Ne(*sorted(sides, key=lambda x: x.is_number), evaluate=False))
        return found

    def stays_clear(self, value: Frac, symbol: sp.Symbol) -> bool:
        """Whether no value of the symbol inside its range makes it zero, for generic others."""
        field = self.field
        for part, _ in factor(value.num)[1]:
            loose = [
                index
                for index in field.used(part)
                if symbol in (meaning := field.generators[index]).free_symbols
                and not (isinstance(meaning, sp.exp) or meaning.is_Atom and meaning.is_nonzero)
            ]
            if symbol in field.expr(field.polynomial(part)).free_symbols and not (
                self._by_square(part)
                or self._by_terms(part)
                and field.compose(part, dict.fromkeys(loose, field.zero))
            ):
                return False
        return True

    def _never_zero(self, poly: Poly) -> bool:
        """A known sign still allows for zeros, as that of Δ² does."""
        field = self.field
        if self._by_terms(poly):
            loose = [index for index in field.used(poly) if self._may_be_zero(index)]
            return bool(field.compose(poly, dict.fromkeys(loose, field.zero)))
        rooms = (room for _, room in self._quadratics(poly) if self.known(room) == 1)
        return bool(self._by_facts(poly)) or any(not self.unless_zero(room) for room in rooms)

    def _may_be_zero(self, index: int) -> bool:
        meaning = self.field.generators[index]
        if meaning.is_Symbol:
            return not self._of_generator(index)
        return bool(self.unless_zero(self.field(without_kinks(meaning).args[0])))

    def _open_part(self, value: Frac) -> Frac:
        """A polynomial with the sign of the value, made of the factors whose sign is not known."""
        field = self.field
        rest = field.one
        for poly in (value.num, value.den):
            number, factors = factor(poly)
            rest *= 1 if number > 0 else -1
            for part, power in factors:
                if power % 2 or not self._is_real(part):
                    sign = self._of_polynomial(part)
                    rest *= sign**power if sign else self._plainer(part) ** (2 - power % 2)
        return rest

    def _plainer(self, part: Poly) -> Frac:
        """ln u has the sign of u - 1, e^u - e^v that of u - v, and an odd function that of its
        argument."""
        field = self.field
        used, (number, *others) = field.used(part), part.coeffs()
        growths = all(isinstance(field.generators[i], sp.exp) for i in used) and self._is_real(part)
        if growths and others == [-number]:
            first, second = field.lift(part).monoms()
            counts = {i: int(first[field.slot(i)] - second[field.slot(i)]) for i in used}
            parts = (field(field.generators[i].args[0]) * k for i, k in counts.items())
            return self._open_part(field.total(parts) * int(number))
        meaning = field.generators[field.used(part)[0]]
        if len(part) == 1 and isinstance(meaning, (sp.log, *_ODD)):
            argument = field(meaning.args[0])
            if not isinstance(meaning, sp.log) and self._is_real(argument.num * argument.den):
                return self._open_part(argument)
            if isinstance(meaning, sp.log) and self.known(argument) == 1:
                return self._open_part(argument - 1)
        return field.polynomial(part)

    def _is_real(self, poly: Poly) -> bool:
        return self._real_roots or self.field.is_real(poly)

    def _of_polynomial(self, poly: Poly) -> int | None:
        poly = self.field.lift(poly)
        if sign := self._by_terms(poly):
            return sign
        if (key := str(poly)) in self._known:
            return self._known[key]
        self._known[key] = None  # which ends circular reasoning
        sign = self._by_number(poly) or self._by_facts(poly)
        if not sign and self._depth < _DEEPEST:
            self._depth += 1
            sign = self._by_norm(poly) or self._by_square(poly)
            self._depth -= 1
        self._known[key] = sign
        if not sign and self._depth:
            del self._known[key]  # It may yet be found when there is room to look deeper.
        return sign

    def _by_number(self, poly: Poly) -> int | None:
        field = self.field
        if any(field.generators[index].free_symbols for index in field.used(poly)):
            return None
        return sign_at(field.nester.expanded(poly), {})

    def _by_terms(self, poly: Poly) -> int | None:
        field = self.field
        own_signs = {index: self._of_generator(index) for index in field.used(poly)}
        reals = {i: bool(sign) or self._is_real(field.variable(i)) for i, sign in own_signs.items()}
        # Only now: finding those may have given the field more generators.
        table = [(field.slot(index), sign, reals[index]) for index, sign in own_signs.items()]
        found = set()
        for powers, number in field.lift(poly).terms():
            sign = 1 if number > 0 else -1
            for slot, own, real in table:
                if powers[slot] and (not real or (powers[slot] % 2 and not own)):
                    return None
                sign *= own or 1 if powers[slot] % 2 else 1
            found.add(sign)
        return found.pop() if len(found) == 1 else None

    def _of_generator(self, index: int) -> int | None:
        if (key := f"generator {index}") not in self._known:
            self._known[key] = None
            self._known[key] = self._by_meaning(self.field.generators[index]) or self._stated(index)
        return self._known[key]

    def _stated(self, index: int) -> int | None:
        variable = self.field.variable(index)
        signs = (s for fact in self._facts for s in (1, -1) if fact.num == s * variable)
        return next(signs, None)

    def _by_meaning(self, node: sp.Expr) -> int | None:
        field = self.field
        if isinstance(node, Kink):
            node = node.value
        if node.is_Symbol or isinstance(node, Named):
            if not node.is_Symbol and is_plainly_positive(node.value):
                return 1
            if isinstance(node, Compound) and not node.is_positive:
                return self.known(field(node.value))
            return declared_sign(node) or None
        if not node.free_symbols:
            return sign_at(node, {})
        if isinstance(node, (sp.Abs, sp.Heaviside)):
            return 1
        if isinstance(node, (sp.Max, sp.Min)):
            sense = 1 if isinstance(node, sp.Max) else -1
            signs = [self.known(field(x)) for x in node.args]
            if {sense, 0} & set(signs):
                return sense
            return None if None in signs else -sense
        if not isinstance(node, (sp.Pow, sp.exp, sp.cosh, sp.erfc, sp.acos, sp.log, *_ODD)):
            return None
        argument = field(node.args[0])
        if self._real_roots and (is_root(node) or isinstance(node, sp.acos)):
            return 1
        if node.is_Pow:
            return 1 if self.known(argument) == 1 and is_real(node.exp) else None
        if not (self._is_real(argument.num) and self._is_real(argument.den)):
            return None
        if isinstance(node, sp.acos):
            return 1 if self.known(1 - argument * argument) == 1 else None
        if isinstance(node, sp.log):
            return self.known(argument - 1) if self.known(argument) == 1 else None
        return self.known(argument) if isinstance(node, _ODD) else 1

    def _bounds(self, poly: Poly) -> Iterator[Poly]:
        """What is known to be 0 or more: the conditions, and the ranges of the functions."""
        field = self.field
        yield from (fact.num for fact in self._facts)
        for index in field.used(poly):
            meaning, x = field.generators[index], field.variable(index)
            if isinstance(meaning, sp.exp) and (sign := self.known(field(meaning.args[0]))):
                yield (x - 1) * sign
            elif isinstance(meaning, (sp.cos, sp.sin, sp.erf)) and self._is_real(x):
                yield from (1 - x, 1 + x, 1 - x * x)
            elif isinstance(meaning, sp.Heaviside):
                yield 1 - x
            elif meaning.func in _ANGLE_RANGES and self._is_real(x):
                ends = _ANGLE_RANGES[meaning.func]
                low, high = (field(end) - field.generator(meaning) for end in ends)
                yield from (-low.num, high.num)
            elif meaning is sp.pi:
                yield from (x - 3, 22 - 7 * x)

    def _by_facts(self, poly: Poly) -> int | None:
        """p = q·fact + r has the sign that q and r share."""
        field = self.field
        for fact in list(self._bounds(poly)):
            poly, fact = field.lift(poly), field.lift(fact)
            if poly in (fact, -fact):
                return 1 if poly == fact else -1
            short = len(fact) * len(poly) <= _MOST_PAIRS
            if not short or not set(field.used(fact)) & set(field.used(poly)):
                continue
            for scale, quotient in _quotients(poly, fact):
                rest = poly * scale - quotient * fact
                sign = self._by_terms(quotient)
                if sign and (rest.is_zero() or self._by_terms(rest) == sign):
                    return sign
        return None

    def _quadratics(self, poly: Poly) -> Iterator[tuple[Frac, Frac]]:
        """For each generator in which it is a x² + b x + c: a, and 4ac - b²."""
        field = self.field
        if len(poly) <= _LONGEST_COMPARED and self._is_real(poly):
            for index in field.used(poly):
                if field.degree(poly, index) == 2:
                    c, b, a = field.polynomial(poly).coefficients(index)
                    if b and c and len(room := a * c * 4 - b * b) < len(poly):
                        yield a, room

    def _by_square(self, poly: Poly) -> int | None:
        """A quadratic that never crosses zero has the sign of its leading coefficient."""
        leads = (self.known(a) for a, room in self._quadratics(poly) if self.known(room) == 1)
        return next(leads, None)

    def _by_norm(self, poly: Poly) -> int | None:
        """a + b√R has the sign of the larger of the two."""
        field = self.field
        for index in field.used(poly):
            rooted = is_root(field.generators[index]) and index in field.squares
            if rooted and self._of_generator(index) and len(poly) <= _LONGEST_COMPARED:
                even, odd, *higher = field.polynomial(poly).coefficients(index)
                square = field.polynomial(field.squares[index])
                signs = self.known(even), self.known(odd)
                if signs[0] and signs[0] == signs[1]:
                    return signs[0]
                if larger := self.known(even * even - odd * odd * square):
                    return signs[larger < 0]
        return None


def _quotients(poly: Poly, fact: Poly) -> Iterator[tuple[int, Poly]]:
    """Multiples of the fact that cancel one of its terms in scale·poly, wherever that occurs."""
    for powers, number in fact.terms():
        scale = abs(int(number))
        lead = fact.context().from_dict({powers: number})
        whole = divmod(poly * scale, lead)[0]
        if not whole.is_zero():
            yield scale, whole
        if len(whole) > 1:
            yield from ((scale, whole.context().from_dict({m: c})) for m, c in whole.terms())
    yield 1, divmod(poly, fact)[0]


def sign_cases(
    root: sp.Basic,
    conditions: Iterable[sp.Basic],
    symbols: set[sp.Symbol],
    spared: Set[sp.Symbol] = frozenset(),
) -> list[dict[sp.Expr, int]]:
    """Signs of gaps that between them cover all values, and each decide every switch that has
    one of the ``symbols`` and none of the ``spared``. Some of the cases may be impossible."""
    conditions, found = list(conditions), []
    pending: list[dict[sp.Expr, int]] = [{}]
    while pending:
        assumed = pending.pop()
        left = gaps(resolved(root, Signs(conditions, assumed).of_gap))
        wanted = (x for x in left if x.free_symbols & symbols and not x.free_symbols & spared)
        gap = next((x for x in wanted if x not in assumed), None)
        if gap is None:
            found.append(assumed)
        else:
            pending += [{**assumed, gap: sign} for sign in (-1, 1)]
        if len(found) > _MOST_CASES:
            raise NoClosedFormError(
                f"the steps and kinks make more than {_MOST_CASES} cases. Fix some of their "
                "parameters with .subs, or use fs.numeric."
            )
    return found


def negation(condition: sp.Basic) -> sp.Basic:
    """Among real numbers, and written with < or ≤ like every other condition."""
    if hasattr(condition, "gts"):
        relation = sp.Le if condition.rel_op in "<>" else sp.Lt
        return relation(condition.gts, condition.lts, evaluate=False)
    if isinstance(condition, (sp.And, sp.Or)):
        return (sp.Or if isinstance(condition, sp.And) else sp.And)(*map(negation, condition.args))
    return condition.negated if condition.is_Relational else sp.Not(condition)


def always_holds(condition: sp.Basic) -> bool:
    """Whether a weak inequality follows from the symbols' assumptions."""
    weak = isinstance(condition, (sp.Le, sp.Ge))
    if not weak or size(gap := condition.gts - condition.lts) >= _LARGEST_FACT:
        return False
    signs = Signs()
    return signs.known(signs.field(gap)) == 1


def essential(conditions: Iterable[sp.Basic]) -> list[sp.Basic]:
    """Without the weak inequalities that follow from the others, or from the assumptions."""
    kept = list(conditions)
    for condition in kept[:_MOST_COMPARED]:
        if isinstance(condition, (sp.Le, sp.Ge)):
            others = [x for x in kept[:_MOST_COMPARED] if x != condition]
            gap = condition.gts - condition.lts
            if size(gap) < _LONGEST_COMPARED and is_real(gap) and Signs(others).of_gap(gap) == 1:
                kept.remove(condition)
    return kept


def inequality(gap: sp.Expr, sign: int, strict: bool = True) -> sp.Basic:
    """gap·sign > 0, written with a plus on each side."""
    signs = Signs()
    if size(gap) >= _LARGEST_FACT:
        return (sp.Lt if strict else sp.Le)(*(sp.S.Zero, gap)[::sign], evaluate=False)
    return signs.condition(signs.field(gap) * sign, strict)
