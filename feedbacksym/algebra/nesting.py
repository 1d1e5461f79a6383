"""Writing a rational function in few operations.

A polynomial is collected by some generators, the coefficients are factored, and the factor that
most terms share is pulled out, again and again. A greedy search picks what to collect by.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import sympy as sp

from ..budget import checkpoint
from .expanded import Table
from .field import Field, Frac
from .horner import horner, is_hasty
from .nodes import is_named, is_root, postorder, power, product
from .polynomials import Poly, factor, gcd

# Search effort falls with size: past these term counts only one, then no, alternative is tried.
_THOROUGH = 24
_SEARCHED = 150
_FACTORED = 600
_NESTED = 1000  # past this nothing printable can come out, and there is no search
# Characters; longer terms have long integers, which are slow to factor and never do.
_LONGEST_TERM = 70


@dataclass(eq=False)
class Block:
    """An irreducible polynomial, with the best layout found for it so far."""

    poly: Poly
    rank: int
    flat_cost: int
    layout: Sum | None = None
    written: sp.Expr | None = None


@dataclass
class Term:
    number: Fraction
    powers: dict[Block, int]
    inner: Sum | None = None


Sum = list[Term]


class Nester:
    """``turned`` are generators that stand for i times themselves: a sum gets its sign from the
    terms without them, as Γ - iΔ does."""

    def __init__(self, field: Field, turned: Iterable[int] = ()) -> None:
        self.field, self.turned = field, list(turned)
        self._blocks: dict[str, Block] = {}
        self._terms: dict[str, Term] = {}

    def expanded(self, poly: Poly) -> sp.Expr:
        poly = self.field.lift(poly)
        slots = [(self.field.slot(i), self.field.generators[i]) for i in self.field.used(poly)]
        return sp.Add(
            *(
                sp.Mul(int(number), *(base ** int(exponents[slot]) for slot, base in slots))
                for exponents, number in poly.terms()
            )
        )

    def as_sum(self, poly: Poly) -> sp.Expr:
        """Nested, but not factored: SymPy would split the root of a product."""
        nested = self._write_block(self._block(poly)) if len(poly) > 2 else None
        return nested if nested is not None and nested.is_Add else self.expanded(poly)

    def factored(self, value: Frac) -> sp.Expr:
        """Numerator over denominator, each factored and nested."""
        if value.rational is not None:
            return value.rational
        if is_hasty() and len(value) > _THOROUGH:
            top, bottom = (
                horner(Table(poly), self.field.meaning) if len(poly) > 1 else self.expanded(poly)
                for poly in (value.num, value.den)
            )
            return product(top, power(bottom, -1))
        return self.signed(self._write_term(_divide(self.term(value.num), self.term(value.den))))

    def signed(self, tree: sp.Expr) -> sp.Expr:
        return tree if self.turned else minus_absorbed(tree)

    def split_fractions(self, value: Frac) -> Iterator[sp.Expr]:
        """Sums whose terms each have their own share of the denominator."""
        used, below = self.field.used(value.num), self.term(value.den)
        special = [index for index in used if not self.field.is_plain(index)]
        if special and not set(special) & set(self.field.used(value.den)):
            terms = [_divide(self.term(part), below) for part in self.collect(value.num, special)]
            for clear in (True, False):
                yield self._write_term(self._pull_common(terms, clear))
        if 1 < len(value.num) <= 6 and len(value.den) == 1:
            parts = self.collect(value.num, used)
            yield sp.Add(*(self._write_term(_divide(self.term(part), below)) for part in parts))

    def _block(self, poly: Poly) -> Block:
        key = str(poly)
        if key not in self._blocks:
            # Each sign, product and power in the printed polynomial is one operation.
            flat = sum(map(key.count, "+-*^"))
            self._blocks[key] = Block(poly, len(self._blocks), flat)
        return self._blocks[key]

    def term(self, poly: Poly) -> Term:
        """The polynomial as a number times powers of blocks."""
        poly = self.field.lift(poly)
        key = str(poly)
        if key not in self._terms:
            for radicand in self._radicands():
                quotient, remainder = divmod(poly, radicand)
                if remainder.is_zero():
                    return _divide(
                        self.term(quotient), Term(Fraction(1), {self._block(radicand): -1})
                    )
            number, factors = self._factors(poly, len(key) < _LONGEST_TERM * len(poly))
            powers = {}
            for part, count in factors:
                if len(part) > 1 and self.reads_better_negated(part):
                    part, number = -part, number * (-1) ** count
                powers[self._block(part)] = count
            self._terms[key] = Term(Fraction(number), powers)
        return self._terms[key]

    def _factors(self, poly: Poly, worthwhile: bool) -> tuple[int, list[tuple[Poly, int]]]:
        context, monomial = self.field.context, poly.term_content()
        number, rest = int(monomial.leading_coefficient()), poly / monomial
        factors = [(context.gen(slot), int(k)) for slot, k in enumerate(monomial.degrees()) if k]
        if rest.leading_coefficient() < 0:
            number, rest = -number, -rest
        while not rest.is_one():
            degrees = rest.degrees()
            if 1 not in degrees:
                thorough = worthwhile and len(rest) <= _FACTORED
                return number, factors + (factor(rest)[1] if thorough else [(rest, 1)])
            # Linear in a variable, it is irreducible but for its content: one gcd, no factoring.
            slope, constant = divmod(rest, context.gen(degrees.index(1)))
            content = gcd(slope, constant)
            factors.append((rest / content, 1))
            rest = content
        return number, factors

    def _radicands(self) -> list[Poly]:
        """Sums under a root. They are never factored, so that ω² stays ω²."""
        squares = self.field.squares.items()
        return [s for index, s in squares if len(s) > 1 and is_root(self.field.generators[index])]

    def reads_better_negated(self, poly: Poly) -> bool:
        real = poly.subs({self.field.slot(k): 0 for k in self.turned}) if self.turned else poly
        numbers = real.coeffs() or poly.coeffs()
        balance = sum(1 if number > 0 else -1 for number in numbers)
        return balance < 0 or (balance == 0 and numbers[-1] < 0)

    def collect(self, poly: Poly, generators: list[int]) -> list[Poly]:
        parts = [self.field.lift(poly)]
        for index in generators:
            variable = self.field.variable(index)
            parts = [
                coefficient * variable**degree
                for part in parts
                for degree, coefficient in enumerate(self.field.split(part, index))
                if not coefficient.is_zero()
            ]
        return parts

    def _layout(self, block: Block) -> Sum:
        if block.layout is None:
            checkpoint()
            options = [self._group(terms) for terms in self._collections(block.poly)]
            block.layout = options[0] if len(options) == 1 else min(options, key=self._cost)
        return block.layout

    def _collections(self, poly: Poly) -> list[Sum]:
        field = self.field
        used = field.used(poly)
        special = [index for index in used if not field.is_plain(index)]
        if len(poly) <= 2:
            choices = [used]
        elif special and len(special) < len(used):
            choices = [special]
        elif len(poly) > _SEARCHED:
            choices = [[min(used, key=lambda index: field.degree(poly, index))]]
        else:
            choices = [[index] for index in used[:12]]
        options = [[self.term(part) for part in self.collect(poly, by)] for by in choices]
        if len(options) > 1:
            options.sort(key=flat_cost)
            options = options[: 3 if len(poly) <= _THOROUGH else 1]
        if 2 < len(poly) <= _THOROUGH:
            options.append([self.term(part) for part in self.collect(poly, used)])
        return options

    def _cost(self, terms: Sum) -> int:
        """Operations, with each distinct block paid for once, as an abbreviation would be."""
        cost, seen, pending = 0, set(), [terms]
        while pending:
            current = pending.pop()
            cost += len(current) - 1
            for term in current:
                factors = len(term.powers) + (abs(term.number) != 1) + (term.inner is not None)
                cost += max(factors - 1, 0) + sum(abs(k) > 1 for k in term.powers.values())
                pending += [term.inner] if term.inner else []
                for block in term.powers:
                    is_new = block not in seen and not self._is_paid_for(block)
                    if is_new and 1 < len(block.poly) <= _NESTED:
                        seen.add(block)
                        pending.append(self._layout(block))
        return cost

    def _is_paid_for(self, block: Block) -> bool:
        return False

    def _group(self, terms: Sum, clear: bool = False) -> Sum:
        grouped: Sum = []
        while True:
            counts = Counter((b, k > 0) for term in terms for b, k in term.powers.items())
            shared = [key for key, count in counts.items() if count > 1]
            if not shared:
                return grouped + terms
            block, upper = max(shared, key=lambda key: self._worth(key[0], counts[key]))
            sign = 1 if upper else -1
            inside = [term for term in terms if term.powers.get(block, 0) * sign > 0]
            terms = [term for term in terms if term.powers.get(block, 0) * sign <= 0]
            grouped.append(self._pull_common(inside, clear))

    def _worth(self, block: Block, count: int) -> tuple[int, bool, int, int]:
        return count, self._is_special(block), block.flat_cost, -block.rank

    def _pull_common(self, terms: Sum, clear: bool) -> Term:
        """With ``clear``, a denominator that most terms have comes out too."""
        if len(terms) == 1:
            return terms[0]
        common = {}
        for block in dict.fromkeys(block for term in terms for block in term.powers):
            powers = [term.powers.get(block, 0) for term in terms]
            below = [count for count in powers if count < 0]
            if min(powers) > 0:
                common[block] = min(powers)
            elif len(below) == len(terms) or (
                clear and len(below) >= max(len(terms) - 1, 2) and self._all_vary(terms)
            ):
                common[block] = max(below)
        number = Fraction(
            math.gcd(*(term.number.numerator for term in terms)),
            math.gcd(*(term.number.denominator for term in terms)),
        )
        if sum(term.number < 0 for term in terms) * 2 > len(terms):
            number = -number
        outer = Term(number, common)
        outer.inner = self._group([_divide(term, outer) for term in terms], clear)
        return outer

    def _is_special(self, block: Block) -> bool:
        return not all(map(self.field.is_plain, self.field.used(block.poly)))

    def _all_vary(self, terms: Sum) -> bool:
        return all(any(map(self._is_special, term.powers)) for term in terms)

    def _write_block(self, block: Block) -> sp.Expr:
        if block.written is None:
            poly = self.field.lift(block.poly)
            roots = [self.field.generators[i] for i, s in self.field.squares.items() if s == poly]
            if roots and is_root(roots[0]):
                # The same object as under the root, so that SymPy merges their powers.
                block.written = roots[0].base
            elif len(poly) == 1:
                block.written = self.field.generators[self.field.used(poly)[0]]
            elif len(poly) > _NESTED:
                block.written = horner(Table(poly), self.field.meaning)
            else:
                block.written = sp.Add(*map(self._write_term, self._layout(block)))
        return block.written

    def _write_term(self, term: Term) -> sp.Expr:
        factors, exponents = [], []
        for block, count in term.powers.items():
            base = self._write_block(block)
            if isinstance(base, sp.exp):
                exponents.append(base.args[0] * count)
            else:
                factors.append(power(base, count))
        if exponents:
            factors.append(sp.exp(sp.Add(*exponents)))
        if term.inner:
            factors.append(sp.Add(*map(self._write_term, term.inner)))
        return product(sp.Rational(term.number.numerator, term.number.denominator), *factors)


def minus_absorbed(tree: sp.Expr) -> sp.Expr:
    """Move a leading minus sign into a bracket that has a negative term, and occurs only once."""
    number, factors = tree.as_coeff_mul()
    if number < 0 and tree.is_Mul:
        for part in sorted(factors, key=lambda x: -sum(1 for _ in postorder(x, is_named))):
            base, exponent = part.as_base_exp()
            others = [factor for factor in factors if factor is not part]
            mixed = base.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in base.args)
            if (
                mixed
                and exponent in (1, -1)
                and not any(base in postorder(x, is_named) for x in others)
            ):
                flipped = sp.Add(
                    *(product(-c, *rest) for c, rest in (term.as_coeff_mul() for term in base.args))
                )
                return product(-number, power(flipped, exponent), *others)
    return tree


def _divide(top: Term, bottom: Term) -> Term:
    powers = dict(top.powers)
    for block, count in bottom.powers.items():
        powers[block] = powers.get(block, 0) - count
    return Term(top.number / bottom.number, {b: k for b, k in powers.items() if k})


def flat_cost(terms: Sum, is_free: Callable[[Block], bool] = lambda block: False) -> int:
    blocks = {block for term in terms for block in term.powers if not is_free(block)}
    return sum(block.flat_cost for block in blocks) + sum(len(term.powers) for term in terms)
