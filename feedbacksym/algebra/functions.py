"""Reading SymPy expressions into a field: roots, exponentials and angles in canonical form.

Multiples of one argument become powers of one generator, and square factors leave a root, so the
usual identities hold as identities of polynomials and nothing has to search for them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from math import gcd, inf, log
from operator import add, mul
from threading import RLock

import sympy as sp

from ..budget import checkpoint
from .expanded import Coefficients, Expanded
from .field import Field, Frac
from .nesting import Nester
from .nodes import (
    Kink,
    Named,
    Pending,
    is_named,
    is_plainly_positive,
    is_real,
    is_root,
    operands,
    postorder,
)
from .nodes import power as power_of
from .polynomials import Poly, coefficients, factor
from .switches import gaps

LAPLACE = sp.Dummy("s")
RATIOS = {
    sp.tan: (sp.sin, sp.cos),
    sp.cot: (sp.cos, sp.sin),
    sp.sec: (None, sp.cos),
    sp.csc: (None, sp.sin),
    sp.tanh: (sp.sinh, sp.cosh),
    sp.coth: (sp.cosh, sp.sinh),
    sp.sech: (None, sp.cosh),
    sp.csch: (None, sp.sinh),
}
_FAMILY = {sp.exp: sp.exp, sp.cos: sp.cos, sp.sin: sp.cos, sp.cosh: sp.cosh, sp.sinh: sp.cosh}
_FAMILY |= {kind: _FAMILY[pair[1]] for kind, pair in RATIOS.items()}
_INVERSE_ANGLES = (sp.acos, sp.asin, sp.atan, sp.atan2)
# cos(7x) is better left alone than expanded in cos(x).
_LARGEST_ANGLE_MULTIPLE = 6
_LARGEST_EXPONENT_MULTIPLE = 24
_MOST_PAIRS = 2_000_000  # of terms, in one product of a conversion that may give up


class TooLongError(ArithmeticError):
    """The expression is better left unexpanded."""


class FunctionField(Field):
    """A field that knows the elementary functions. Call it on an expression to convert that."""

    def __init__(self, longest: float = inf) -> None:
        """A conversion that expands past ``longest`` terms raises TooLongError."""
        super().__init__()
        self._longest = longest
        self._known: dict[sp.Basic, Frac] = {}
        self._units: dict[tuple[type, sp.Expr], sp.Rational] = {}
        self._radicands: list[tuple[str, set[str]]] = []
        self._rooted: set[tuple[frozenset[str], bool]] = set()
        self.arguments: dict[int, Frac] = {}
        self.nester = Nester(self)
        self._laying_out = RLock()
        self.decide: Callable[[Frac], int | None] = self._plain_sign
        self._gaps: dict[sp.Basic, list[sp.Expr]] = {}

    def _plain_sign(self, value: Frac) -> int | None:
        # Only among symbols: a step may be zero on a whole range.
        if all(self.generators[index].is_Symbol for index in value.generators()):
            return self.sign(value.num) * self.sign(value.den) or None
        return None

    def gaps_in(self, meaning: sp.Expr) -> list[sp.Expr]:
        if meaning not in self._gaps:
            # Looking inside a deferred name would have to write it out.
            plain = isinstance(meaning, Named) and not meaning.may_switch
            self._gaps[meaning] = [] if plain else gaps(meaning)
        return self._gaps[meaning]

    def is_zero(self, tree: sp.Expr) -> bool:
        """Whether it is the zero function on every branch of its roots, unlike √(x²) - x."""
        if not self.is_zero_at_witness(tree):
            return False
        roots = (x for x in postorder(tree, is_named) if x.is_Pow and not x.exp.is_Integer)
        return all(is_plainly_positive(x.base) for x in roots) or self.vanishes(self(tree).num)

    def expr(self, value: Frac) -> sp.Expr:
        return self.nester.factored(value)

    def bundle(self, value: Frac, longest: int, even_plain: bool = False) -> Frac:
        """Hide a long value behind one generator, if it holds more than symbols and roots."""
        if len(value) <= longest or (
            not even_plain and all(map(self.is_plain, value.generators()))
        ):
            return value
        if not self.may_hide(value):
            return value
        return self.named(self.deferred(value), self.value(value))

    def may_hide(self, value: Frac) -> bool:
        """A transform must stay rational in s and its delays, or it could not be inverted."""
        if LAPLACE not in self.index:
            return True
        meanings = (self.generators[index] for index in value.generators())
        return not any(
            x == LAPLACE or (isinstance(x, sp.exp) and LAPLACE in x.free_symbols) for x in meanings
        )

    def deferred(self, value: Frac) -> Named:
        """A name for the value. It is laid out only if it comes to be read."""
        return Named.deferred(value.plain(), self.later(lambda: self.expr(value)))

    def later(self, layout: Callable[[], sp.Expr]) -> Callable[[], sp.Expr]:
        """A layout that any thread may come to ask for."""

        def locked() -> sp.Expr:
            with self._laying_out:
                return layout()

        return locked

    def __call__(self, root: sp.Expr) -> Frac:
        if root not in self._known:
            nodes = list(postorder(root, self._is_leaf, operands))
            for node in nodes:
                if node.func in _FAMILY and node not in self._known:
                    self.announce(_FAMILY[node.func], [self(node.args[0])])
            for node in nodes:
                if node not in self._known and not isinstance(node, Coefficients):
                    checkpoint()
                    self._known[node] = self._convert(node)
        return self._known[root]

    def stand_in(self, node: sp.Expr, value: Frac) -> None:
        """Read this node as the value from now on."""
        self._known[node] = value

    def _is_leaf(self, node: sp.Basic) -> bool:
        arithmetic = node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer)
        return not (arithmetic or isinstance(node, (Pending, Expanded))) or node in self._known

    def _convert(self, node: sp.Expr) -> Frac:
        if node.is_Rational:
            return self.coerce(node)
        if node.is_Add or node.is_Mul:
            result, combine = (self.zero, add) if node.is_Add else (self.one, mul)
            for part in node.args:
                other = self._known[part]
                if node.is_Mul or result.den != other.den:
                    self.afford(result, other, crosswise=node.is_Add)
                result = self._within_limit(combine(result, other))
            return result
        if isinstance(node, Pending):
            return self._known[node.plain]
        if isinstance(node, Expanded):
            images = {slot: self._known[x] for slot, x in zip(node.table.slots, node.args[1:])}
            return self._within_limit(self._imported(node.table.poly, images))
        if node.is_Pow and node.exp.is_Integer:
            base, exponent = self._known[node.base], int(node.exp)
            if len(base) > 1 and abs(exponent) * log(len(base)) > 2.5 * log(self._longest):
                raise TooLongError
            if abs(exponent) > 1:
                self.afford(base, base)
            return self._within_limit(base**exponent)
        if node is sp.I:
            return self.i
        if node is sp.E:
            return self.exp(self.one)
        if node in (sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ZeroDivisionError
        if is_root(node):
            return self.sqrt(self(node.base)) ** node.exp.p
        if node.func in _FAMILY:
            argument = self(node.args[0])
            if node.func in (sp.cosh, sp.sinh) and not self.squares.keys() & argument.generators():
                growth = self.exp(argument)
                return (growth + (1 if node.func is sp.cosh else -1) / growth) / 2
            return self._elementary(node.func, argument)
        if node.func in (*_INVERSE_ANGLES, sp.log, sp.erf, sp.erfc):
            plain = node.func(*(self.expr(self(argument)) for argument in node.args))
            return self.generator(plain) if plain.func is node.func else self(plain)
        if isinstance(node, Kink) and node not in self.index:
            return self(node.value)
        if isinstance(node, (sp.Abs, sp.sign)):
            return self._kink(node.func, self(node.args[0]))
        return self.generator(node)

    def _kink(self, kind: type, argument: Frac) -> Frac:
        if not argument:
            return argument
        if sign := self.decide(argument):
            return (argument if kind is sp.Abs else self.one) * sign
        return self.generator(Kink(kind(self.expr(argument), evaluate=False)))

    def afford(self, left: Frac, right: Frac, crosswise: bool = False) -> None:
        """Raise TooLongError if a limit was set, and the product or the sum would take long."""
        top, bottom = (right.den, right.num) if crosswise else (right.num, right.den)
        pairs = len(left.num) * len(top) + len(left.den) * max(len(bottom), len(right.den))
        if self._longest < inf and pairs > _MOST_PAIRS:
            raise TooLongError

    def _imported(self, poly: Poly, images: dict[int, Frac]) -> Frac:
        """A polynomial of another ring, with a value in each of its slots."""
        scale, ring, moved = 1, poly.context(), {}
        for slot, image in images.items():
            if (number := image.rational) is None:
                moved[slot] = image
            elif not poly.is_zero():
                parts = coefficients(poly, ring.gen(slot))
                terms = (
                    x * number.p**k * number.q ** (len(parts) - 1 - k) for k, x in enumerate(parts)
                )
                poly, scale = sum(terms), scale * number.q ** (len(parts) - 1)
        for slot, image in moved.items():
            if len(image) > 1 or not image.den.is_one():
                others, result = {k: x for k, x in moved.items() if k != slot}, self.zero
                for part in reversed(coefficients(poly, ring.gen(slot))):
                    checkpoint()
                    self.afford(result, image)
                    result = result * image + self._imported(part, others)
                    if len(result) > 20 * self._longest:
                        raise TooLongError
                return result / scale
        monomials = (moved.get(slot, self.zero).num for slot in range(ring.nvars()))
        return self.polynomial(poly.compose(*monomials, ctx=self.context)) / scale

    def _within_limit(self, value: Frac) -> Frac:
        if len(value) > self._longest:
            raise TooLongError
        return value

    def _elementary(self, kind: type, argument: Frac) -> Frac:
        if kind in RATIOS:
            top, bottom = RATIOS[kind]
            numerator = self._elementary(top, argument) if top else self.one
            return numerator / self._elementary(bottom, argument)
        if kind is sp.exp:
            return self.exp(argument)
        return self.angle(argument, kind in (sp.cosh, sp.sinh))[kind in (sp.sin, sp.sinh)]

    def sqrt(self, value: Frac, either_sign: bool = False) -> Frac:
        """The principal root, or with ``either_sign`` whichever of the two is shorter."""
        if not value:
            return value
        top, upper = factor(value.num)
        bottom, lower = factor(value.den)
        outside, inside = self.one / bottom, self.coerce(-1 if top < 0 else 1)
        whole, rest = sp.sqrt(abs(top) * bottom).as_coeff_Mul()
        outside *= self.coerce(whole)
        leftover = int(rest**2)
        factors = [*upper, *((poly, -power) for poly, power in lower)]
        # √(16λ² - γ²) stays whole: sums are split off only if every sign is known.
        whole_root = any(power % 2 and not self.sign(poly) for poly, power in factors)
        for poly, power in factors:
            part, sign = self.polynomial(poly), self.sign(poly)
            if either_sign or (sign and whole_root and len(poly) > 1):
                outside *= (part * (sign or 1)) ** (power // 2)
                inside *= part ** (power % 2)
            elif sign:
                outside *= (part * sign) ** (power // 2)
                outside *= self._root(part * sign) if power % 2 else 1
                inside *= sign ** (power % 2)
            elif self.is_real(poly):
                outside *= self._kink(sp.Abs, part) ** (power // 2) if power // 2 else 1
                inside *= part ** (power % 2)
            else:
                inside *= part**power
        for prime in sp.factorint(leftover, limit=1000):
            outside *= self._root(self.coerce(prime))
        if inside.rational is not None:
            return outside * (self.i if inside.rational < 0 else 1)
        if self.decide(inside) == -1:
            outside, inside = outside * self.i, -inside
        return outside * self._root(inside, branch_matters=not either_sign)

    def is_real(self, poly: Poly) -> bool:
        """Whether every generator in it is known to be real."""
        return all(map(self._is_real, (self.generators[index] for index in self.used(poly))))

    def _is_real(self, meaning: sp.Expr) -> bool:
        if is_real(meaning):
            return True
        if is_root(meaning) or isinstance(meaning, sp.log):
            return self.decide(self(meaning.args[0])) == 1
        if isinstance(meaning, (sp.acos, sp.asin)):
            return self.decide(1 - self(meaning.args[0]) ** 2) == 1
        if meaning.func in (*_FAMILY, sp.atan, sp.erf, sp.erfc):
            argument = self(meaning.args[0])
            return self.is_real(argument.num) and self.is_real(argument.den)
        return False

    def _root(self, radicand: Frac, branch_matters: bool = False) -> Frac:
        scale = self.polynomial(radicand.den)
        if radicand.den.is_one():
            meaning = power_of(self.nester.as_sum(radicand.num), sp.S.Half)
            if not is_root(meaning):
                meaning = sp.Pow(meaning**2, sp.S.Half, evaluate=False)
        else:
            meaning = self.expr(scale) * sp.sqrt(self.expr(radicand))
        square = radicand * scale * scale
        if meaning not in self.index and not self._is_new_root(square) and branch_matters:
            # Like √(ab) beside √a and √b, it is plus or minus something known, by the region.
            self.witness.set_free(meaning)
            return self.generator(meaning) / scale
        return self.generator(meaning, square) / scale

    def _is_new_root(self, square: Frac, principal: bool = True) -> bool:
        """Whether the root of this is no product of earlier roots, up to a sign that varies."""
        if self.sign(square.num):
            return True
        number, factors = factor(square.num)
        odd = {str(f) for f, k in factors if k % 2 and not self.sign(f)}
        if (signature := (frozenset(odd), number > 0)) in self._rooted:
            return True
        # Gaussian elimination modulo squares.
        for pivot, row in self._radicands:
            odd ^= row if pivot in odd else set()
        if odd:
            self._radicands.append((min(odd), odd))
            self._rooted |= {signature} if principal else set()
        return bool(odd)

    def _direction(self, argument: Frac) -> tuple[sp.Rational, sp.Expr]:
        """Split off the rational factor, so that multiples of one argument share generators."""
        multiple = sp.Rational(int(argument.num.content()), int(argument.den.content()))
        direction = argument / self.coerce(multiple)
        if direction.num.leading_coefficient() < 0:
            multiple, direction = -multiple, -direction
        return multiple, self.expr(direction)

    def announce(self, family: type, arguments: Iterable[Frac]) -> None:
        """Announce arguments, so that the generator chosen is one that they are multiples of."""
        for argument in arguments:
            real, imaginary = argument.parts()
            turned = sp.cosh if family is sp.cos else sp.cos
            for kind, part in ((family, real), (turned, imaginary)):
                if part:
                    self._unit(kind, part)

    def _unit(self, family: type, argument: Frac) -> tuple[int, Frac, sp.Expr]:
        multiple, direction = self._direction(argument)
        known = self._units.get((family, direction), multiple)
        unit = sp.Rational(gcd(known.p * multiple.q, multiple.p * known.q), known.q * multiple.q)
        largest = _LARGEST_EXPONENT_MULTIPLE if family is sp.exp else _LARGEST_ANGLE_MULTIPLE
        if max(abs(known), abs(multiple)) > largest * unit:
            unit = abs(multiple)
        else:
            self._units[family, direction] = unit * sp.sign(known)
        if family is sp.exp:
            unit *= sp.sign(known)
        count = int(multiple / unit)
        return count, argument / count, unit * direction

    def _whole_multiples(
        self, argument: Frac, kinds: tuple[type, ...]
    ) -> Iterator[tuple[int, int]]:
        """The terms n·g of the argument, for whole n and a generator g of one of these kinds."""
        for index in self.used(argument.num):
            if isinstance(self.generators[index], kinds) and not self.degree(argument.den, index):
                count = argument.coefficients(index)[1].rational
                if count is not None and count and count.is_Integer:
                    yield int(count), index

    def exp(self, argument: Frac) -> Frac:
        real, imaginary = argument.parts()
        if imaginary:
            cosine, sine = self.angle(imaginary)
            return self.exp(real) * (cosine + self.i * sine)
        if not real:
            return self.one
        for count, index in self._whole_multiples(real, (sp.log,)):
            logarithm = self.generators[index]
            rest = real - self.generator(logarithm) * count
            return self(logarithm.args[0]) ** count * self.exp(rest)
        count, unit, written = self._unit(sp.exp, real)
        return self._transcendental(sp.exp(written, evaluate=False), unit) ** count

    def _transcendental(self, meaning: sp.Expr, argument: Frac, square: Frac | None = None) -> Frac:
        generator = self.generator(meaning, square)
        self.arguments[self.index[meaning]] = argument
        return generator

    def angle(self, argument: Frac, hyperbolic: bool = False) -> tuple[Frac, Frac]:
        """(cos, sin) of the argument, or (cosh, sinh)."""
        if not argument:
            return self.one, self.zero
        real, imaginary = argument.parts()
        if imaginary:
            even, odd = self.angle(imaginary, not hyperbolic)
            return _add_angles(self.angle(real, hyperbolic), (even, self.i * odd), hyperbolic)
        if not hyperbolic and (known := self._known_angle(argument)):
            part, pair = known
            return _add_angles(pair, self.angle(argument - part), False)
        even_kind, odd_kind = (sp.cosh, sp.sinh) if hyperbolic else (sp.cos, sp.sin)
        count, unit, written = self._unit(even_kind, argument)
        if written.could_extract_minus_sign():
            count, unit, written = -count, -unit, -written
        even = self._transcendental(even_kind(written, evaluate=False), unit)
        square = even * even - 1 if hyperbolic else 1 - even * even
        if odd_kind(written, evaluate=False) not in self.index:
            self._is_new_root(square, principal=False)
        odd = self._transcendental(odd_kind(written, evaluate=False), unit, square)
        return _repeat_angle((even, odd), count, hyperbolic)

    def _known_angle(self, argument: Frac) -> tuple[Frac, tuple[Frac, Frac]] | None:
        """A part of the argument whose cosine and sine are algebraic, and those two."""
        for count, index in self._whole_multiples(argument, _INVERSE_ANGLES):
            node = self.generators[index]
            first = self(node.args[0])
            if node.func in (sp.acos, sp.asin):
                other = self.sqrt(1 - first * first)
                pair = (first, other) if node.func is sp.acos else (other, first)
            else:
                adjacent = self(node.args[1]) if node.func is sp.atan2 else self.one
                length = self.sqrt(first * first + adjacent * adjacent)
                pair = adjacent / length, first / length
            return self.generator(node) * count, _repeat_angle(pair, count, False)
        index = self.index.get(sp.pi, -1)
        if index in self.used(argument.num) and not self.degree(argument.den, index):
            turns = argument.coefficients(index)[1].rational
            if turns and turns.q in (1, 2, 3, 4, 6):
                part = turns * sp.pi
                return self(part), (self(sp.cos(part)), self(sp.sin(part)))
        return None

    def compose(self, poly: Poly, images: dict[int, Frac]) -> Frac:
        """The polynomial with some generators replaced."""
        for index in self.used(poly):
            if index in images:
                result = self.zero
                for coefficient in reversed(self.split(poly, index)):
                    result = result * images[index] + self.compose(coefficient, images)
                return result
        return self.polynomial(poly)


def _add_angles(
    first: tuple[Frac, Frac], second: tuple[Frac, Frac], hyperbolic: bool
) -> tuple[Frac, Frac]:
    odd_product = first[1] * second[1]
    even = first[0] * second[0] + (odd_product if hyperbolic else -odd_product)
    return even, first[1] * second[0] + first[0] * second[1]


def _repeat_angle(pair: tuple[Frac, Frac], count: int, hyperbolic: bool) -> tuple[Frac, Frac]:
    result = pair
    for _ in range(abs(count) - 1):
        checkpoint()
        result = _add_angles(result, pair, hyperbolic)
    return result[0], result[1] * (-1 if count < 0 else 1)
