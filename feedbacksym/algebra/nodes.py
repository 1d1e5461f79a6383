"""SymPy node types, and walks that visit a shared subexpression only once.

A large closed form is a graph whose expansion as a tree is exponentially bigger, so SymPy's own
recursive walks (``subs``, ``atoms``, ``has``) must not be used on it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cmp_to_key, partial
from itertools import islice
from typing import Self, TypeAlias

import mpmath
import sympy as sp

from ..errors import EvaluationError, LimitError
from . import balls
from .expanded import Coefficients, Expanded

# A scalar formula, or a matrix of them.
Tree: TypeAlias = sp.Expr | sp.ImmutableMatrix
# Nodes from the leaves up: each an atom, or a class with the places of its children.
Packed: TypeAlias = list[sp.Basic | tuple[type, list[int]]]
# The functions that are not analytic.
STAIRS = (sp.floor, sp.ceiling, sp.frac, sp.Mod)
SWITCHES = (
    *(sp.Heaviside, sp.sign, sp.Abs, sp.Max, sp.Min, sp.Piecewise, *STAIRS),
    *(sp.re, sp.im, sp.arg, sp.conjugate, sp.DiracDelta, sp.KroneckerDelta),
)
_OF_COMPLEX = (sp.re, sp.im, sp.conjugate, sp.Abs, sp.arg, sp.sign)
_LONGEST_SPLIT = 16  # nodes
_LONGEST_NUMBER = 1_000_000  # bits; Python cannot be stopped while it computes one


class Named(sp.AtomicExpr):
    """A subexpression kept whole: opaque to algebra, and printed as an abbreviation."""

    is_commutative = True
    __slots__ = ("_value", "plain", "digest", "symbols", "may_switch")
    _value: sp.Expr | Callable[[], sp.Expr]
    plain: sp.Expr  # the same as ``value``, but perhaps not laid out

    def __new__(cls, value: sp.Expr) -> sp.Expr:
        if value.is_Atom or (
            value.is_Mul and value.args == (-1, value.args[1]) and value.args[1].is_Atom
        ):
            return value
        return cls.deferred(value, value)

    @classmethod
    def deferred(cls, plain: sp.Expr, value: sp.Expr | Callable[[], sp.Expr]) -> Self:
        """``value`` may be a function that lays ``plain`` out: most names are never printed."""
        node: Self = sp.AtomicExpr.__new__(cls)
        parts = list(postorder(plain, is_named))
        node._value, node.plain = value, plain
        free = postorder(plain, lambda x: isinstance(x, (Named, sp.Integral)))
        holders = (x for x in free if x.is_Symbol or isinstance(x, (Named, sp.Integral)))
        node.symbols = frozenset().union(*(x.free_symbols for x in holders))
        node.may_switch = any(
            x.may_switch if isinstance(x, Named) else isinstance(x, SWITCHES) for x in parts
        )
        # SymPy's cache may swap equal nodes, so one that will be laid out equals none that won't.
        spelling = _spelling(plain) + "*" * (value is not plain)
        node.digest = hashlib.sha1(spelling.encode()).hexdigest()
        return node

    @property
    def value(self) -> sp.Expr:
        if not isinstance(self._value, sp.Basic):
            self._value = self._value()
        return self._value

    def __reduce_ex__(self, protocol: object) -> tuple[Callable[[Packed], sp.Basic], tuple[Packed]]:
        return unpacked, (packed(self),)

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.symbols)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return differentiate(self, symbol)

    _eval_derivative_n_times = sp.Basic._eval_derivative_n_times

    def _eval_is_polynomial(self, symbols: Iterable[sp.Symbol]) -> bool:
        # SymPy assumes that an atom is a polynomial, and would go on to look for its roots.
        return not self.symbols & set(symbols)

    _eval_is_rational_function = _eval_is_algebraic_expr = _eval_is_polynomial

    def _sympystr(self, printer: object) -> str:
        return f"<{self.digest[:10]}>"


class Pending(Named):
    """A result whose layout waits until it is needed. It is no abbreviation, and gives way to its
    value. ``retold`` is the same result in steps, which may be far shorter, and ``current`` an
    earlier result that it may be written through."""

    __slots__ = ("retold", "current")
    retold: sp.Expr | None
    current: sp.Expr | None

    @classmethod
    def deferred(
        cls,
        plain: sp.Expr,
        value: sp.Expr | Callable[[], sp.Expr],
        retold: sp.Expr | None = None,
        current: sp.Expr | None = None,
    ) -> Self:
        node = super().deferred(plain, value)
        node.retold, node.current = retold, current
        hints = (_spelling(hint) for hint in (retold, current) if hint is not None)
        node.digest = hashlib.sha1(";".join([node.digest, *hints]).encode()).hexdigest()
        return node


class Current(Named):
    """The mean current, inside a formula for its fluctuations."""

    __slots__ = ()


class Compound(Named):
    """A real combination of the user's symbols that the algebra treats as one symbol."""

    __slots__ = ()


class Parameter(Compound):
    """A positive Compound."""

    is_positive = True
    __slots__ = ()


class Kink(Named):
    """|x| or sign(x) inside a field, where SymPy must not turn its square into something else."""

    __slots__ = ()

    def __new__(cls, value: sp.Expr) -> sp.Expr:
        return super().__new__(cls, value) if isinstance(value, (sp.Abs, sp.sign)) else value

    def _eval_is_nonnegative(self) -> bool | None:
        return isinstance(self.value, sp.Abs) or None


def without_kinks(root: sp.Basic) -> sp.Basic:
    return rewrite(root, lambda node: node.value if isinstance(node, Kink) else node)


def _spelling(root: sp.Basic) -> str:
    """A line for each distinct node, which refers to the earlier ones."""
    places: dict[sp.Basic, int] = {}
    lines: list[str] = []
    for node in postorder(root, is_named):
        places[node] = len(lines)
        lines.append(f"{_label(node)}{[places[x] for x in node.args]}")
    return "".join(lines)


def _label(node: sp.Basic) -> str:
    if isinstance(node, (Named, Coefficients)):
        return str(node.digest)
    if node.is_Symbol:
        index = node.dummy_index if node.is_Dummy else ""
        return f"{node.name!r}{node.is_positive}{node.is_real}{index}"
    if node.is_Rational:
        short = max(abs(node.p), node.q) < 10**600
        return f"{node.p}/{node.q}" if short else f"{node.p:x}/{node.q:x}"
    return type(node).__name__


class ModeSum(sp.Function):
    r"""``ModeSum(j, m, t, c0, ..., c_{n-1})``: the sum of the residues of r^j e^{rt} / p(r)^m.

    Here p(r) = r^n + c_{n-1} r^{n-1} + ... + c0. For m = 1 and simple roots it is the sum of
    r^j e^{rt} / p'(r) over the roots of p. Unlike ``sympy.RootSum`` it is entire in the
    coefficients, so it stays right where roots meet, and its derivatives are ModeSums again.
    """

    @classmethod
    def eval(
        cls, power: sp.Expr, order: sp.Expr, time: sp.Expr, *coefficients: sp.Expr
    ) -> sp.Expr | None:
        top = order * len(coefficients) - 1
        if time == 0 and power <= top:
            return sp.Integer(int(power == top))
        if time == 0 and order == 1:  # p(r) leaves no residue
            lower = (cls(power - top - 1 + k, 1, 0, *coefficients) for k in range(top + 1))
            return -sp.Add(*map(product, coefficients, lower))
        return None

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        power, order, *rest = self.args
        if argindex == 3:
            return ModeSum(power + 1, order, *rest)
        return -order * ModeSum(power + argindex - 4, order + 1, *rest)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        bits, plain = (
            balls.bits_for(mpmath.libmp.prec_to_dps(prec) + 3),
            unwrap(sp.Tuple(*self.args)),
        )

        def enclose() -> balls.Ball:
            return balls.mode_sum(self.args, list(map(balls.number_ball, plain)), {})

        if (value := balls.refined(enclose, bits, balls.SPARE_BITS)) is None:
            raise EvaluationError("the formula has no value: a sum over roots diverges.")
        return sp.Expr._from_mpmath(balls.rounded(value, bits), prec)

    @staticmethod
    def _imp_(power: int, order: int, *rest: complex) -> complex:
        """What ``sympy.lambdify`` calls, for scalar arguments."""
        value = complex(ModeSum(power, order, *(sp.Number(0) + x for x in rest)).evalf(17))
        return value if value.imag else value.real


class Abscissa(sp.Function):
    """``Abscissa(c0, ..., c_{n-1})``: the largest real part of a root of r^n + ... + c0."""

    is_real = True


class Root(sp.Function):
    """A root that is stated by its equation. The kinds are in ``root_nodes``."""


ALWAYS_REAL = (sp.Abs, sp.re, sp.im, sp.arg, Abscissa, Compound)
_REAL_OF_REAL = (
    *(sp.exp, sp.cos, sp.sin, sp.tan, sp.cot, sp.cosh, sp.sinh, sp.tanh, sp.coth, sp.sech),
    *(sp.atan, sp.atan2, sp.asinh, sp.erf, sp.erfc, ModeSum),
    *(sp.Heaviside, sp.sign, sp.Max, sp.Min, sp.Piecewise, sp.floor, sp.ceiling, sp.Mod),
)


def children(node: sp.Basic) -> tuple[sp.Basic, ...]:
    return (node.value,) if isinstance(node, Named) else node.args


def operands(node: sp.Basic) -> tuple[sp.Basic, ...]:
    """The children for working out a value, which needs no layout."""
    return (node.plain,) if isinstance(node, Named) else node.args


def postorder(
    root: sp.Basic,
    is_leaf: Callable[[sp.Basic], bool] | None = None,
    below: Callable[[sp.Basic], tuple[sp.Basic, ...]] = children,
) -> Iterator[sp.Basic]:
    """Each distinct node once, after its children."""
    seen = set()
    stack = [(root, False)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if is_leaf is None or not is_leaf(node):
                stack.extend((child, False) for child in reversed(below(node)))


def _is_nested_pair(node: sp.Basic) -> bool:
    """Whether it is a sum of two long terms, which SymPy must not be left to raise to a power.

    It would ask whether a term is infinite, go on to the signs of the sums inside, and solve for
    the roots of their derivatives. That can take hours, and changes nothing in the result.
    """
    factors = (part for term in node.args for part in sp.Mul.make_args(term))
    return (
        node.is_Add
        and len(node.args) == 2
        and any(x.is_Add or (x.is_Pow and x.base.is_Add) for x in factors)
    )


def power(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    """``Pow``, with no questions asked about the sums in it."""
    exponent = sp.Integer(exponent) if isinstance(exponent, int) else exponent
    if not exponent.is_Rational or exponent in (0, 1):
        return sp.Pow(base, exponent)
    if _is_nested_pair(base):
        return sp.Pow(base, exponent, evaluate=False)
    if exponent.is_Integer and base.is_Mul:
        return product(*(power(part, exponent) for part in base.args))
    if exponent.is_Integer and base.is_Pow and base.exp.is_Rational:
        return power(base.base, base.exp * exponent)
    number = base.as_coeff_Mul(rational=True)[0]
    if (max(abs(number.p), number.q).bit_length() - 1) * abs(exponent) > _LONGEST_NUMBER:
        raise LimitError(
            f"a power has more than {_LONGEST_NUMBER // 4} digits; use .evalf for such values."
        )
    return sp.Pow(base, exponent)


def product(*factors: sp.Expr) -> sp.Expr:
    """``Mul``, except that a number is not spread over a sum, and powers are taken by ``power``."""
    exponents: dict[sp.Expr, sp.Expr] = {}
    numbers, rest = [], []
    for part in (part for factor in factors for part in sp.Mul.make_args(factor)):
        base, exponent = part.args if part.is_Pow else (part, sp.S.One)
        if part.is_Rational:
            numbers.append(part)
        elif exponent.is_Rational and _is_nested_pair(base):
            exponents[base] = exponent + exponents.get(base, 0)
        else:
            rest.append(part)
    number, body = sp.Mul(*rest).as_coeff_Mul(rational=True)
    number = sp.Mul(number, *numbers)
    if number == 0 or body in (sp.nan, sp.zoo, sp.oo, -sp.oo):
        return sp.Mul(number, body, *(power(*pair) for pair in exponents.items()))
    parts = [*sp.Mul.make_args(body), *(power(*pair) for pair in exponents.items())]
    parts.sort(key=cmp_to_key(sp.Basic.compare))
    return sp.Mul(*(part for part in (number, *parts) if part is not sp.S.One), evaluate=False)


def complex_part(kind: Callable[..., sp.Expr], whole: sp.Expr) -> sp.Expr:
    """``re`` or ``im``. SymPy would multiply out what is long, or what it cannot see into."""
    nodes = list(islice(postorder(whole, is_named), _LONGEST_SPLIT))
    is_hidden = any(is_named(x) or (x.is_Symbol and not x.is_real) for x in nodes)
    return kind(whole, evaluate=not is_hidden and len(nodes) < _LONGEST_SPLIT)


def _builder(kind: type) -> Callable[..., sp.Basic]:
    if kind in (sp.re, sp.im):
        return partial(complex_part, kind)
    return {sp.Mul: product, sp.Pow: power}.get(kind, kind)


def remake(node: sp.Basic, arguments: list[sp.Basic]) -> sp.Basic:
    if all(new is old for new, old in zip(arguments, children(node))):
        return node
    return arguments[0] if is_pending(node) else _builder(node.func)(*arguments)


def rewrite(root: sp.Basic, rule: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """Apply ``rule`` to every node, from the leaves up."""
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(root):
        done[node] = rule(remake(node, [done[child] for child in children(node)]))
    return done[root]


def packed(root: sp.Basic) -> Packed:
    """A flat form to pickle. SymPy's own pickling would spread numbers over sums."""
    place: dict[sp.Basic, int] = {}
    entries: Packed = []
    for node in postorder(root):
        place[node] = len(entries)
        entries.append((node.func, [place[x] for x in children(node)]) if children(node) else node)
    return entries


def unpacked(entries: Packed) -> sp.Basic:
    nodes: list[sp.Basic] = []
    for entry in entries:
        if isinstance(entry, tuple):
            entry = _builder(entry[0])(*(nodes[index] for index in entry[1]))
        nodes.append(entry)
    return nodes[-1]


def substitute(
    root: sp.Basic,
    mapping: Mapping[sp.Basic, sp.Basic],
    is_closed: Callable[[sp.Basic], bool] = lambda node: False,
) -> sp.Basic:
    """All at once: what a replacement brings in is not replaced again."""
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(root, lambda node: node in mapping or is_closed(node)):
        if node in mapping or is_closed(node):
            done[node] = mapping.get(node, node)
        else:
            done[node] = remake(node, [done[child] for child in children(node)])
    return done[root]


def unlaid(root: sp.Basic) -> sp.Basic:
    """The formula with no layout left to wait for: its polynomials are Expanded nodes."""
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(root, below=operands):
        parts = [done[part] for part in operands(node)]
        if not isinstance(node, Named):
            done[node] = remake(node, parts)
        elif isinstance(node, Pending):
            done[node] = parts[0]
        else:
            done[node] = node if parts[0] is node._value else node.func(parts[0])
    return done[root]


def term_count(root: sp.Basic) -> int:
    """The terms of the polynomials in it that wait for a layout."""
    nodes = postorder(root, below=operands)
    return sum(len(node.table.poly) for node in nodes if isinstance(node, Expanded))


def unwrap(root: sp.Basic, symbol: sp.Symbol | None = None) -> sp.Basic:
    """Open the Named nodes: all of them, or those that depend on ``symbol``."""
    done: dict[sp.Basic, sp.Basic] = {}
    for node in postorder(root):
        arguments = [done[child] for child in children(node)]
        opened = isinstance(node, Named) and (symbol is None or symbol in node.symbols)
        done[node] = arguments[0] if opened else remake(node, arguments)
    return done[root]


def depending_on(root: sp.Basic, symbol: sp.Symbol) -> set[sp.Basic]:
    varying = set()
    for node in postorder(root):
        if node == symbol or any(child in varying for child in children(node)):
            varying.add(node)
    return varying


def isolate(root: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """Open what depends on the symbol, and close every sum that does not."""
    opened = unwrap(root, symbol)
    varying = depending_on(opened, symbol)

    def is_closed(node: sp.Basic) -> bool:
        return node not in varying and (node.is_Add or is_named(node))

    closed = filter(is_closed, postorder(opened, is_closed))
    return substitute(opened, {node: Named(node) if node.is_Add else node for node in closed})


def differentiate(root: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The chain rule from the leaves up. A name's derivative is named too, so sharing survives."""
    slopes: dict[sp.Basic, sp.Expr] = {}

    def is_leaf(node: sp.Basic) -> bool:
        return isinstance(node, (sp.Integral, sp.Piecewise)) or (
            is_named(node) and symbol not in node.symbols
        )

    for node in postorder(root, is_leaf):
        parts = () if is_leaf(node) else children(node)
        moving = [(i, slopes[part]) for i, part in enumerate(parts) if slopes[part] != 0]
        if not parts:
            is_constant = isinstance(node, (Named, Coefficients))
            slopes[node] = sp.S.Zero if is_constant else node.diff(symbol)
        elif node.is_Add or is_named(node) or not moving:
            slope = sp.Add(*(slope for _, slope in moving))
            slopes[node] = Named(slope) if is_named(node) else slope
        elif node.is_Mul:
            slopes[node] = sp.Add(*(product(*parts[:i], x, *parts[i + 1 :]) for i, x in moving))
        elif isinstance(node, _OF_COMPLEX) and not is_real(parts[0]):
            slopes[node] = _complex_slope(node, moving[0][1])
        else:
            slopes[node] = sp.Add(*(product(_partial(node, i), slope) for i, slope in moving))
    return slopes[root]


def _complex_slope(node: sp.Expr, slope: sp.Expr) -> sp.Expr:
    """Of a function that has no complex derivative, along a real variable."""
    if isinstance(node, (sp.re, sp.im, sp.conjugate)):
        return node.func(slope, evaluate=False)
    relative = product(slope, power(node.args[0], -1))
    if isinstance(node, sp.Abs):
        return product(node, sp.re(relative, evaluate=False))
    turning = sp.im(relative, evaluate=False)
    return turning if isinstance(node, sp.arg) else product(sp.I, node, turning)


def _partial(node: sp.Expr, position: int) -> sp.Expr:
    if isinstance(node, (ModeSum, Expanded, Root)):
        return node.fdiff(position + 1)
    if isinstance(node, (sp.floor, sp.ceiling)):
        return sp.S.Zero
    if isinstance(node, (sp.frac, sp.Mod)):
        return -sp.floor(node.args[0] / node.args[1]) if position else sp.S.One
    x, arguments = sp.Dummy(real=isinstance(node, SWITCHES) or None), list(node.args)
    others = {
        sp.Dummy(): part for i, part in enumerate(arguments) if i != position and not part.is_Number
    }
    blank = [
        x if i == position else next((d for d, p in others.items() if p is part), part)
        for i, part in enumerate(arguments)
    ]
    return substitute(sp.powsimp(node.func(*blank).diff(x)), {**others, x: arguments[position]})


def find(root: sp.Basic, *kinds: type) -> list[sp.Basic]:
    return [node for node in postorder(root) if isinstance(node, kinds)]


def is_named(node: sp.Basic) -> bool:
    return isinstance(node, Named)


def is_pending(node: sp.Basic) -> bool:
    return isinstance(node, Pending)


def is_root(node: sp.Basic) -> bool:
    """Whether the node is an odd power of a square root."""
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.q == 2)


def divides(node: sp.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Rational and node.exp.p < 0)


def stair_level(node: sp.Basic) -> sp.Expr:
    """What a staircase steps with: it has a step wherever this is a whole number."""
    return node.args[0] / node.args[1] if isinstance(node, sp.Mod) else node.args[0]


def branches(node: sp.Expr) -> tuple[tuple[sp.Expr, sp.Basic], ...]:
    """Each value with its condition; a formula without cases has one, which always holds."""
    return node.args if isinstance(node, sp.Piecewise) else ((node, sp.true),)


def declared_sign(symbol: sp.Expr) -> int:
    """1 if it was declared never negative, -1 if never positive, and otherwise 0."""
    if symbol.is_nonnegative:
        return 1
    return -1 if symbol.is_nonpositive else 0


def is_real(root: sp.Basic) -> bool:
    """Whether its form shows it to be real. SymPy's own query can take hours on a long sum."""
    return all(map(_keeps_real, postorder(root, lambda x: isinstance(x, (*ALWAYS_REAL, Root)))))


def _keeps_real(node: sp.Basic) -> bool:
    if isinstance(node, Root):
        return type(node).is_real is True
    if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
        return is_plainly_positive(node.args[0])
    if node.is_Atom and not is_named(node):
        return bool(node.is_extended_real) or not isinstance(node, sp.Expr)
    return not node.is_Function or isinstance(node, (*ALWAYS_REAL, *_REAL_OF_REAL))


def is_plainly_positive(root: sp.Basic) -> bool:
    """Whether it is built from positive symbols and numbers without a subtraction."""
    if root.is_Add or root.is_Mul:
        return all(map(is_plainly_positive, root.args))
    if root.is_Pow and root.exp.is_Rational:
        return is_plainly_positive(root.base) or bool(root.exp.is_even and is_real(root.base))
    if isinstance(root, sp.exp):
        return is_real(root.args[0])
    return isinstance(root, sp.Abs) or bool(root.is_Atom and root.is_nonnegative and root != 0)


def written_size(root: sp.Basic) -> int:
    """In nodes, with every repeated part written out."""
    lengths: dict[sp.Basic, int] = {}
    for node in postorder(root):
        lengths[node] = 1 + sum(lengths[child] for child in children(node))
    return lengths[root]


def size(root: sp.Basic) -> int:
    return sum(len(children(node)) for node in postorder(root))
