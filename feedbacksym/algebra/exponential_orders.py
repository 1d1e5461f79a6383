"""A formula at t → ∞ as a sum of exponential orders c(t)·e^{rate(t)}, with a bound on the rest.

Each c grows or falls no faster than a power of t, so the rates alone say which term wins. They are
compared only when something is divided by, or at the end. What cannot be written out, such as a
sum over the roots of a cubic, is carried as a bound until it has to be shown to die out.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import reduce

import sympy as sp

from ..budget import checkpoint
from .decay import dies_out
from .exponential import modes_of
from .field import Frac
from .nodes import (
    Abscissa,
    ModeSum,
    Named,
    Root,
    children,
    depending_on,
    differentiate,
    is_root,
    postorder,
    power,
    product,
    remake,
    substitute,
    without_kinks,
)
from .series import (
    ENTIRE,
    Approach,
    NotAnalyticError,
    TooShort,
    first_term,
    in_exponentials_and_sines,
    laurent,
    varying_parts,
)
from .signs import Signs, Undecided

_SLOW = (sp.atan, sp.atan2, sp.asinh, sp.acos, sp.asin)  # which never grow exponentially
_DEPTHS = (0, 1, 2, 4, 8)  # terms of each Taylor series beyond the first


@dataclass(frozen=True)
class Mode:
    """The largest of e^{r t^power} over the roots r of a monic polynomial."""

    power: sp.Rational
    coefficients: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Order:
    """The exponential of Σ coefficient·t^power, times some modes."""

    rate: tuple[tuple[sp.Rational, sp.Expr], ...] = ()  # the highest power first
    modes: frozenset[tuple[Mode, int]] = frozenset()


_ONE = Order()


@dataclass
class Expansion:
    terms: dict[Order, sp.Expr] = field(default_factory=dict)
    bounds: set[Order] = field(default_factory=set)


def dominant(signs: Signs, root: sp.Expr, t: sp.Symbol, however_small: bool) -> tuple[int, sp.Expr]:
    """Whether the largest term's exponential grows (1), is absent (0) or decays (-1), and its c.

    The c of a decaying term is found only with ``however_small``.
    """
    for depth in _DEPTHS:
        orders = _Orders(signs, t, depth)
        try:
            expansion = orders.expand(root)
            if not however_small and (settled := orders.settled_part(expansion)) is not None:
                return (0, settled) if settled != 0 else (-1, settled)
            order, coefficient, _ = orders.largest(expansion)
            return orders.trend(order), coefficient
        except TooShort:
            continue
    raise NotAnalyticError


class _Orders:
    def __init__(self, signs: Signs, t: sp.Symbol, depth: int) -> None:
        self.signs, self.field, self.t, self.depth = signs, signs.field, t, depth
        self._done: dict[sp.Basic, Expansion] = {}
        self._decaying: set[Order] = set()

    def expand(self, root: sp.Expr) -> Expansion:
        varying, done = depending_on(root, self.t), self._done
        for node in postorder(root, lambda node: node in done or node not in varying):
            checkpoint()
            if node in done:
                continue
            if not isinstance(node, sp.Expr) or (isinstance(node, sp.Integral) and node in varying):
                raise NotAnalyticError
            if node == self.t or node not in varying:
                done[node] = self._plain(node)
            else:
                done[node] = self._node(node, [done[child] for child in children(node)])
        return done[root]

    def _plain(self, tree: sp.Expr) -> Expansion:
        return Expansion({_ONE: tree} if tree != 0 else {})

    def _node(self, node: sp.Expr, arguments: list[Expansion]) -> Expansion:
        if isinstance(node, Named):
            terms = arguments[0].terms.items()
            return Expansion({order: Named(c) for order, c in terms}, arguments[0].bounds)
        if node.is_Add:
            return self._sum(arguments)
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp > 0):
            return reduce(
                self._product, arguments if node.is_Mul else arguments[:1] * int(node.exp)
            )
        if node.is_Pow and node.exp.is_Rational:
            return self._power(node, arguments[0])
        if (simpler := in_exponentials_and_sines(node)) is not None:
            return self.expand(simpler)
        if isinstance(node, sp.log):
            return self._logarithm(node, arguments[0])
        if isinstance(node, sp.atan) and self.settled_part(arguments[0]) is None:
            sign = self.sign(self.largest(arguments[0])[1])
            return self.expand(sign * sp.pi / 2 - sp.atan(power(node.args[0], -1), evaluate=False))
        return self._function(node, arguments)

    def _times(self, first: Order, second: Order, exponent: sp.Rational | int = 1) -> Order:
        """first·second^exponent."""
        if second == _ONE:
            return first
        field = self.field
        rates = defaultdict(lambda: field.zero, {k: field(c) for k, c in first.rate})
        for degree, coefficient in second.rate:
            rates[degree] += field(coefficient) * field.coerce(exponent)
        modes = Counter(dict(first.modes))
        modes.update({mode: count * int(exponent) for mode, count in second.modes})
        return Order(self._rate(rates), frozenset(pair for pair in modes.items() if pair[1]))

    def _rate(self, rates: dict[sp.Rational, Frac]) -> tuple[tuple[sp.Rational, sp.Expr], ...]:
        kept = (k for k in sorted(rates, reverse=True) if not self.field.vanishes(rates[k].num))
        return tuple((k, self.field.expr(rates[k])) for k in kept)

    def _sum(self, parts: Iterable[Expansion]) -> Expansion:
        grouped: dict[Order, list[sp.Expr]] = defaultdict(list)
        bounds: set[Order] = set()
        for part in parts:
            bounds |= part.bounds
            for order, coefficient in part.terms.items():
                grouped[order].append(coefficient)
        terms = {order: sp.Add(*found) for order, found in grouped.items()}
        kept = {
            order: c
            for order, c in terms.items()
            if not any(self._is_within(order, bound) for bound in bounds)
            and (len(grouped[order]) == 1 or not self.field.is_zero(c))
        }
        needed = {x for x in bounds if not any(x != y and self._is_within(x, y) for y in bounds)}
        return Expansion(kept, needed)

    def _is_within(self, order: Order, bound: Order) -> bool:
        """Whether the bound covers the order, as far as that is known without asking."""
        ratio = self._times(order, bound, -1)
        if ratio.modes:
            return ratio in self._decaying
        return not ratio.rate or self.signs.strict(self.field(ratio.rate[0][1])) == -1

    def _product(self, left: Expansion, right: Expansion) -> Expansion:
        parts = [
            Expansion({self._times(a, b): product(x, y)})
            for a, x in left.terms.items()
            for b, y in right.terms.items()
        ]
        bounds = {self._times(a, b) for a in left.bounds for b in (*right.terms, *right.bounds)}
        bounds |= {self._times(a, b) for a in left.terms for b in right.bounds}
        return self._sum([*parts, Expansion({}, bounds)])

    def trend(self, order: Order) -> int:
        """Of an order with no modes: 1 if it grows, -1 if it decays."""
        if not order.rate:
            return 0
        return self.signs.everywhere(self.field(order.rate[0][1]))

    def _decays(self, order: Order) -> bool:
        """Proved, or where the polynomial is too long for that, made a condition."""
        if not order.modes:
            return self.trend(order) < 0
        for known in self._decaying:
            rest = self._times(order, known, -1)
            if rest in self._decaying or (not rest.modes and self._is_within(rest, _ONE)):
                self._decaying.add(order)
                return True
        top = max([*(mode.power for mode, _ in order.modes), *(k for k, _ in order.rate[:1])])
        modes = [(mode, count) for mode, count in order.modes if mode.power == top]
        if not modes:
            return self.trend(order) < 0
        field, total = self.field, sum(count for _, count in modes)
        share = field(dict(order.rate).get(top, sp.S.Zero)) / total
        verdicts = [
            dies_out(self.signs, [*map(field, mode.coefficients), field.one], share)
            for mode, _ in modes
        ]
        if not all(verdicts):
            self._open_quadratics(order)
            if verdicts == [False]:
                return False
            fastest = sp.Add(*(Abscissa(*x.coefficients) * count / total for x, count in modes))
            needed = sp.Lt(fastest, field.expr(-share), evaluate=False)
            self.signs.needs.append(without_kinks(needed))
        self._decaying.add(order)
        return True

    def _open_quadratics(self, order: Order) -> None:
        """Ask for the sign that turns the modes of r² + c into waves or into exponentials."""
        for mode, _ in order.modes:
            if len(mode.coefficients) == 2:
                self.signs.of(self.field(mode.coefficients[0]))

    def _all_decay(self, orders: Iterable[Order]) -> bool:
        def simplest_first(order: Order) -> tuple[int, str]:
            return sum(count for _, count in order.modes), str(order.rate)

        return all(map(self._decays, sorted(orders, key=simplest_first)))

    def settled_part(self, expansion: Expansion) -> sp.Expr | None:
        """What is left when all that decays is gone; None if something grows."""
        if not self._all_decay(expansion.terms.keys() - {_ONE}):
            return None
        if not self._all_decay(expansion.bounds):
            raise TooShort
        return expansion.terms.get(_ONE, sp.S.Zero)

    def largest(self, expansion: Expansion) -> tuple[Order, sp.Expr, Expansion]:
        """The largest order, its coefficient, and the rest over that term."""
        if not expansion.terms:
            for bound in expansion.bounds:
                self._open_quadratics(bound)
            raise TooShort if expansion.bounds else ZeroDivisionError
        terms = expansion.terms
        rivals = [x for x in terms if not any(x != y and self._is_within(x, y) for y in terms)]
        # There is none only if the signs assumed contradict each other.
        best = rivals[0] if rivals else next(iter(terms))
        for rival in rivals[1:]:
            best = rival if self.trend(self._times(rival, best, -1)) > 0 else best
        for rival in terms.keys() - {best}:
            self.trend(self._times(rival, best, -1))
        rest = Expansion({x: c for x, c in terms.items() if x != best}, expansion.bounds)
        rest = self._product(rest, Expansion({self._times(_ONE, best, -1): power(terms[best], -1)}))
        if not self._all_decay(rest.bounds):
            raise TooShort
        if len(terms) > 1 or rest.bounds:
            self._require_steady(terms[best])
        return best, terms[best], rest

    def _require_steady(self, coefficient: sp.Expr) -> None:
        """A leading coefficient must not keep returning to zero, or be zero on a whole range."""
        for gap in self.field.gaps_in(Named(coefficient)):
            if self.signs.of_gap(gap := without_kinks(gap)) is None:
                raise Undecided(gap)
        if any(isinstance(x, (sp.cos, sp.sin)) for x in depending_on(coefficient, self.t)):
            laurent(self.signs, power(coefficient, -1), Approach(self.t, sp.oo), 0)

    def sign(self, coefficient: sp.Expr) -> int:
        return self.signs.of(first_term(self.signs, coefficient, Approach(self.t, sp.oo))[1])

    def _taylor(self, coefficient: Callable[[int], sp.Expr], small: Expansion) -> Expansion:
        raised, parts = self._plain(sp.S.One), []
        for k in range(self.depth + 1):
            scale = coefficient(k)
            if not self.field.is_zero(scale):
                parts.append(self._product(raised, self._plain(scale)))
            raised = self._product(raised, small)
            if not raised.terms and not raised.bounds:
                break
        return self._sum([*parts, Expansion({}, {*raised.terms, *raised.bounds})])

    def _off_the_cut(self, node: sp.Expr, lead: sp.Expr, rest: Expansion) -> None:
        if (rest.terms or rest.bounds) and sp.I in postorder(node.args[0]):
            first = first_term(self.signs, lead, Approach(self.t, sp.oo))[1]
            if not first.parts()[1] and self.signs.of(first) < 0:
                raise NotAnalyticError

    def _power(self, node: sp.Expr, base: Expansion) -> Expansion:
        if node.exp > 0 and not base.terms and not any(x.modes for x in base.bounds):
            return Expansion({}, {self._times(_ONE, x, node.exp) for x in base.bounds})
        order, lead, rest = self.largest(base)
        if not node.exp.is_Integer:
            self._off_the_cut(node, lead, rest)
        if node.exp < 0:
            self._require_steady(lead)
        first = Expansion({self._times(_ONE, order, node.exp): power(lead, node.exp)})
        return self._product(first, self._taylor(lambda k: sp.binomial(node.exp, k), rest))

    def _logarithm(self, node: sp.Expr, argument: Expansion) -> Expansion:
        order, lead, rest = self.largest(argument)
        self._off_the_cut(node, lead, rest)
        self._require_steady(lead)
        first = sp.Add(sp.log(lead), *(c * self.t**k for k, c in order.rate))
        return self._taylor(lambda k: sp.Rational((-1) ** (k + 1), k) if k else first, rest)

    def _growth(self, main: sp.Expr) -> dict[sp.Rational, Frac]:
        """The part of an argument that grows as a power of t."""
        terms = laurent(self.signs, main, Approach(self.t, sp.oo), 0)
        if any(varying_parts(c, self.t) for c in terms.values()):
            raise NotAnalyticError
        return {-k: c for k, c in terms.items()}

    def _function(self, node: sp.Expr, arguments: list[Expansion]) -> Expansion:
        mains = [main for x in arguments if (main := self.settled_part(x)) is not None]
        if len(mains) < len(arguments) or isinstance(node, (Root, Abscissa)):
            raise NotAnalyticError
        smalls = [
            Expansion({k: c for k, c in x.terms.items() if k != _ONE}, x.bounds) for x in arguments
        ]
        if isinstance(node, ModeSum):
            return self._mode_sum(node, mains, smalls)
        if isinstance(node, (sp.exp, sp.cos, sp.sin, sp.cosh, sp.sinh, sp.erf, sp.erfc)):
            if growth := self._growth(mains[0]):
                return self._of_large(node, mains[0], growth, smalls[0])
        elif not isinstance(node, _SLOW) and any(map(self._growth, mains)):
            raise NotAnalyticError
        return self._near(node, mains, smalls)

    def _near(self, node: sp.Expr, mains: list[sp.Expr], smalls: list[Expansion]) -> Expansion:
        """A function of arguments that are exponentially close to ``mains``."""
        moved = [i for i, small in enumerate(smalls) if small.terms or small.bounds]
        if not moved:
            return self._plain(remake(node, mains))
        blanks = {i: sp.Dummy() for i in moved}
        function = node.func(*(blanks.get(i, main) for i, main in enumerate(mains)))
        centre = {blank: mains[i] for i, blank in blanks.items()}

        def derivative(position: int, count: int) -> sp.Expr:
            found = substitute(reduce(differentiate, [blanks[position]] * count, function), centre)
            if not self.field.witness(found).is_finite():
                raise NotAnalyticError
            return product(found, 1 / sp.factorial(count))

        on_cut = isinstance(node, sp.atan2) and self.field.is_zero(mains[0])
        if on_cut or (not isinstance(node, ENTIRE) and sp.I in postorder(node)):
            raise NotAnalyticError
        slopes = {i: self._plain(derivative(i, 1)) for i in moved}
        if len(moved) == 1:
            return self._taylor(lambda k: derivative(moved[0], k), smalls[moved[0]])
        orders = {order for small in smalls for order in (*small.terms, *small.bounds)}
        if not self.depth:
            return self._sum([self._plain(derivative(moved[0], 0)), Expansion({}, orders)])
        rest = Expansion({}, {self._times(a, b) for a in orders for b in orders})
        linear = (self._product(slopes[i], smalls[i]) for i in moved)
        return self._sum([self._plain(derivative(moved[0], 0)), *linear, rest])

    def _of_large(
        self, node: sp.Expr, main: sp.Expr, growth: dict[sp.Rational, Frac], small: Expansion
    ) -> Expansion:
        field, top, argument = self.field, max(growth), node.args[0]
        if isinstance(node, (sp.erf, sp.erfc)):
            if any(c.parts()[1] for c in growth.values()):
                raise NotAnalyticError
            edge = sp.Integer(self.signs.of(growth[top]))
            tail = Order(self._rate({k: -c for k, c in self._growth(main * main).items()}))
            limit = self._plain(edge if isinstance(node, sp.erf) else 1 - edge)
            return self._sum([limit, Expansion({}, {tail})])
        if isinstance(node, sp.exp):
            for coefficient in growth.values():
                self.signs.require_real_roots(coefficient)
            order = Order(self._rate({k: c.parts()[0] for k, c in growth.items()}))
            rest = field(main) - field(sp.Add(*(c * self.t**k for k, c in order.rate)))
            first = Expansion({order: sp.exp(field.expr(rest))})
            return self._product(first, self._taylor(lambda k: 1 / sp.factorial(k), small))
        hyperbolic = isinstance(node, (sp.cosh, sp.sinh))
        square = growth[top] * growth[top]
        rooted = any(is_root(field.generators[i]) for i in growth[top].generators())
        plain = len(growth) == 1 and not square.parts()[1] and field.is_real(square.num)
        if rooted and plain and self.signs.strict(square) is None:
            # Under- or overdamped: it need not be known which, if the envelope wins either way.
            mode = Mode(top, (field.expr(-square if hyperbolic else square), sp.S.Zero))
            return Expansion({}, {Order((), frozenset({(mode, 1)}))})
        if not hyperbolic and all(field.is_real(c.num * c.den) for c in growth.values()):
            return self._near(node, [main], [small])
        turn = sp.S.One if hyperbolic else sp.I
        up, down = (sp.exp(product(sign * turn, argument), evaluate=False) for sign in (1, -1))
        even = isinstance(node, (sp.cos, sp.cosh))
        return self.expand((up + down) / 2 if even else (up - down) / (2 * turn))

    def _mode_sum(self, node: ModeSum, mains: list[sp.Expr], smalls: list[Expansion]) -> Expansion:
        field, growths = self.field, list(map(self._growth, mains))
        if not any(growths):
            return self._near(node, mains, smalls)
        if any(self.t in x.free_symbols for x in node.args[3:]) or len(growths[2]) > 1:
            raise NotAnalyticError
        ((top, speed),), modes = growths[2].items(), modes_of(field, node)
        bounds = set()
        for monic in modes.higher_factors:
            scaled = (c * speed ** (len(monic) - 1 - k) for k, c in enumerate(monic[:-1]))
            bounds.add(Order((), frozenset({(Mode(top, tuple(map(field.expr, scaled))), 1)})))
        written = modes.elementary_part(field(node.args[2])).get(0, field.zero)
        return self._sum([self.expand(without_kinks(field.expr(written))), Expansion({}, bounds)])
