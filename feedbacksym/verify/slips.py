"""Claims with one slip of the pen: a coefficient, a sign, a power, a symbol or a term.

Each is one term that is off by a factor. That factor is solved for at one point, and recognised
as a simple number or as a quotient of the term's own parts.
"""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, lru_cache, partial
from itertools import chain, combinations_with_replacement, islice, permutations
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..algebra.balls import Ball
from ..algebra.nodes import power, product
from ..algebra.precision import working
from .evidence import Allowance, Evidence, is_near, is_normal
from .places import changed_terms, missing_term
from .repair import Repair, simple_numbers, times
from .sites import Outline, Site

_Powers: TypeAlias = tuple[tuple[int, float], ...]
_OPERATIONS = 1_500_000
_MOST_SITES = 2000
_MOST_STEPS = 9
_MOST_BRACKETS = 12
_MOST_MONOMIALS = 2000
_USUAL = tuple(map(sp.Rational, (-1, 2, 0.5, 0, 4, 0.25, -2, -0.5)))


class _Factor(NamedTuple):
    """A number times powers of the nodes with these places, for this share of a term."""

    number: sp.Expr = sp.S.One
    powers: _Powers = ()
    share: sp.Expr = sp.S.One


_number = lru_cache(maxsize=64)(complex)


def _mean(x: sp.Symbol, y: sp.Symbol) -> sp.Expr:
    return product(sp.S.Half, x + y)


def _root(miss: Callable[[complex], complex], at_one: complex) -> complex | None:
    """Where a relative error vanishes. Each step fits (a + bx)/(c + dx) through three points,
    which is exact for a term that occurs once in a nest of fractions."""
    known = [(1.0 + 0j, at_one), *((x, miss(x)) for x in (0.8 + 0j, 1.25 + 0j))]
    for _ in range(_MOST_STEPS):
        (x0, y0), (x1, y1), (x2, y2) = known[-3:]
        try:
            # The inverse function is of the same kind: Thiele's continued fraction for it.
            first, second = (y1 - y2) / (x1 - x2), (y0 - y2) / (x0 - x2)
            x = x2 - y2 / (first - y1 * (second - first) / (y0 - y1))
        except ZeroDivisionError:
            break
        if not cmath.isfinite(x) or math.hypot(x.real, x.imag) > 1e30:
            break
        known.append((x, miss(x)))
        if is_near(1 + known[-1][1], 1, 1e-13) or is_near(x, x2, 1e-10):
            break
    x, y = known[-1]
    return x if is_near(1 + y, 1, 1e-8) else None


class Slips:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, symbols = evidence, evidence.symbols
        # What may have been meant by a symbol. SymPy has made 2x of an x + x that meant x + y.
        self._meant = {
            x: [x + 1, 1 - x, *(z for y in symbols if y != x for z in (y, _mean(x, y)))]
            for x in symbols
        }
        self._outline = Outline(evidence.entries, [*symbols, *chain(*self._meant.values())])
        self._values = [self._outline.values(probe.point) for probe in evidence.probes]
        self._allowance = Allowance(_OPERATIONS)
        self._solved: dict[tuple[Site, int], complex | None] = {}
        self._factors: dict[sp.Expr, list[_Factor]] = {}
        self._tried: set[tuple[Site, _Factor]] = set()

    @cached_property
    def _sites(self) -> list[Site]:
        return list(islice(self._outline.everywhere(), _MOST_SITES))

    def likely(self) -> Repair | None:
        return next(self._by_solving(self._affordable(self._sites), 0), None)

    def unlikely(self) -> Repair | None:
        """Slips in some copies or in several terms, and those that one point does not give away."""
        outline, sites, each = self._outline, self._sites, self._affordable
        more = [*islice(outline.together(), 150), *islice(outline.in_some_copies(), 300)]
        stages = (
            self._by_solving(each(sites), 1),
            self._by_solving(each(more), 0),
            self._by_adding(each(sites)),
            self._by_splitting(each(sites)),
            self._by_trying(each(sites), lambda site: map(_Factor, _USUAL)),
            self._by_solving(each(more), 1),
            self._by_solving(each(sites), 2),
            self._by_trying(each(more), lambda site: map(_Factor, _USUAL[:3])),
            self._by_trying(each(sites), self._misprints),
        )
        return next(chain(*stages), None)

    def _affordable(self, sites: Iterable[Site]) -> Iterator[Site]:
        return (site for site in sites if not self._allowance.is_spent)

    def _scaled(self, site: Site, index: int, factor: complex) -> complex:
        """The claim at one probe, with the site's terms multiplied."""
        self._allowance.spend(self._outline.cost(site))
        entries = self._outline.changed_values(
            site, self._values[index], lambda term: working(operator.mul, term, Ball(factor))
        )
        return complex(entries[self._evidence.probes[index].entry])

    def _solve(self, site: Site, index: int) -> complex | None:
        if (site, index) not in self._solved:
            probe = self._evidence.probes[index]
            claimed = complex(self._values[index][self._outline.top][probe.entry])
            self._solved[site, index] = _root(
                lambda x: self._scaled(site, index, x) / probe.actual - 1,
                claimed / probe.actual - 1,
            )
        return self._solved[site, index]

    def _size(self, factor: _Factor, index: int) -> complex:
        values = self._values[index]
        try:
            powers = (complex(values[place]) ** exponent for place, exponent in factor.powers)
            size = math.prod(powers, start=_number(factor.number))
        except ArithmeticError:
            return cmath.nan
        return size if factor.share is sp.S.One else 1 + _number(factor.share) * (size - 1)

    def _misprints(self, site: Site) -> list[_Factor]:
        """The factors that put another symbol or another power in a term."""
        term, place = self._outline.part(site[0]).as_coeff_Mul()[1], self._outline.place
        if term not in self._factors:
            found: list[_Powers] = []
            for part in sp.Mul.make_args(term):
                base, exponent = part.args if part.is_Pow and part.exp.is_Rational else (part, 1)
                if base.is_number or base not in place:
                    continue
                old, here = float(exponent), place[base]
                for new in (old + 1, old - 1, 2 * old, old / 2, -old, 0, old + 2, old - 2):
                    found.append(((here, new - old),))
                for other in self._meant.get(base, ()):
                    for count in (old, math.copysign(1, old)):
                        found.append(((here, -count), (place[other], count)))
            found += (((place[x], k),) for k in (1, -1, 2, -2) for x in self._meant)
            self._factors[term] = [_Factor(powers=powers) for powers in dict.fromkeys(found)]
        return self._factors[term]

    @cached_property
    def _exchanges(self) -> list[tuple[_Factor, list[complex]]]:
        """One symbol or bracket of the claim for another, or for none. The term need not show the
        wrong one, which may have cancelled or merged with a neighbour."""
        outline = self._outline
        brackets = [
            index
            for index, node in enumerate(outline.nodes[: outline.top])
            if outline.copies[index] > 1 and (node.is_Add or isinstance(node, sp.exp))
        ]
        places = [*(outline.place[x] for x in self._evidence.symbols), *brackets[:_MOST_BRACKETS]]
        alone = (((place, k),) for place in places for k in (1, -1))
        pairs = (((new, 1), (old, -1)) for new, old in permutations(places, 2))
        return [self._with_sizes(_Factor(powers=powers)) for powers in chain(alone, pairs)]

    def _with_sizes(self, factor: _Factor) -> tuple[_Factor, list[complex]]:
        return factor, [self._size(factor, index) for index in range(len(self._values))]

    def _by_solving(self, sites: Iterable[Site], index: int) -> Iterator[Repair]:
        for site in sites:
            if (value := self._solve(site, index)) is None:
                continue
            # Either the factor is simple, or the right coefficient is, as 1/3 is for 0.33.
            old = self._outline.part(site[0]).as_coeff_Mul(rational=True)[0]
            numbers = [sp.S.Zero] if abs(value) < 1e-6 else [*simple_numbers(value)]
            if abs(old) != 1:
                numbers += (new / old for new in simple_numbers(value * float(old)))
            misprints = self._misprints(site)
            self._allowance.spend(100 + 2 * len(misprints) + len(self._exchanges) // 4)
            close = (x for x in misprints if is_near(self._size(x, index), value, 1e-5))
            exchanges = (x for x, sizes in self._exchanges if is_near(sizes[index], value, 1e-5))
            for factor in (*map(_Factor, numbers), *close, *exchanges):
                yield from self._repairs(site, factor)

    def _by_splitting(self, sites: Iterable[Site]) -> Iterator[Repair]:
        """A misprint may have made one term like another, and SymPy has then added the two."""
        for site in sites:
            first, second = self._solve(site, 0), self._solve(site, 1)
            if first is None or second is None:
                continue
            self._allowance.spend(3 * len(misprints := self._misprints(site)))
            for factor in misprints:
                one, other = self._size(factor, 0) - 1, self._size(factor, 1) - 1
                if one and other and is_near((first - 1) / one, (second - 1) / other, 1e-5):
                    for share in simple_numbers((first - 1) / one):
                        yield from self._repairs(site, factor._replace(share=share))

    def _by_trying(
        self, sites: Iterable[Site], factors: Callable[[Site], Iterable[_Factor]]
    ) -> Iterator[Repair]:
        """Inside a cosine, say, the solution that was found may be the wrong one of many."""
        for site in sites:
            for factor in factors(site):
                yield from self._repairs(site, factor)

    def _repairs(self, site: Site, factor: _Factor) -> Iterator[Repair]:
        if (site, factor) in self._tried or self._allowance.is_spent:
            return
        self._tried.add((site, factor))
        outline, found = self._outline, []
        for index, probe in enumerate(self._evidence.probes):
            size = self._size(factor, index)
            if not probe.accepts(value := self._scaled(site, index, size)):
                return
            found.append((index, size, value))
        # Sampling cannot fix a number that only places a step, but it can tell the step's side.
        holder = outline.nodes[outline.along(site[0])[-2:][0]]
        is_flip = isinstance(holder, (sp.Heaviside, sp.sign)) and factor == _Factor(-sp.S.One)
        if not is_flip and all(
            is_near(self._scaled(site, index, 1.001 * size or 1e-3), value, 1e-14)
            for index, size, value in found
        ):
            return
        bases = [outline.nodes[place] for place, _ in factor.powers]
        exponents = [sp.Rational(k).limit_denominator(1000) for _, k in factor.powers]

        def change(term: sp.Expr) -> sp.Expr:
            changed = times(factor.share * factor.number, term, *map(power, bases, exponents))
            return changed if factor.share == 1 else product(1 - factor.share, term) + changed

        tree = self._evidence.shaped(outline.changed_entries(site, change))
        if self._evidence.supports(tree):
            is_omission = factor.number == 0 or (len(bases) == 1 and not bases[0].is_Symbol)
            yield Repair(changed_terms(outline, site, change, tree), tree, is_omission)

    @cached_property
    def _monomials(self) -> list[tuple[_Factor, list[complex]]]:
        """With their values at the probes. A claim that lacks a symbol altogether is rather a
        special case than a slip, so only the claim's own symbols are in them."""
        outline = self._outline
        places = [p for x in self._evidence.symbols if (p := outline.place[x]) < outline.top]
        chosen = chain(*(combinations_with_replacement(places, degree) for degree in range(7)))
        factors = (_Factor(powers=tuple((p, 1) for p in x)) for x in chosen)
        return list(map(self._with_sizes, islice(factors, _MOST_MONOMIALS)))

    def _by_adding(self, sites: Iterable[Site]) -> Iterator[Repair]:
        """What a sum lacks is the same, whichever of its terms was scaled to make up for it."""
        outline = self._outline
        for site in sites:
            start, turns = site[0]
            if turns != (0,) or not outline.nodes[start].is_Add:
                continue
            lacks = [
                (factor - 1) * complex(values[outline.below[start][0]])
                for index, values in enumerate(self._values)
                if (factor := self._solve(site, index)) is not None
            ]
            if len(lacks) < len(self._values) or not all(map(is_normal, lacks)):
                continue
            self._allowance.spend(len(self._monomials))
            for monomial, sizes in self._monomials:
                ratios = (lack / size if size else cmath.nan for lack, size in zip(lacks, sizes))
                first = next(ratios)
                if not all(is_near(ratio, first, 1e-4) for ratio in ratios):
                    continue
                for number in simple_numbers(first, 1e-5):
                    term = product(number, *(outline.nodes[p] for p, _ in monomial.powers))
                    entries = outline.changed_entries(site, partial(sp.Add, term))
                    if self._evidence.supports(tree := self._evidence.shaped(entries)):
                        yield Repair(missing_term(outline, site[0], term, tree), tree, True)
