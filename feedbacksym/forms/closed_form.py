"""The result type of every symbolic calculation."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TypeAlias, cast, overload

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, DTypeLike

from ..algebra.evaluation import evaluate, evaluate_all, holds
from ..algebra.nodes import (
    Packed,
    Tree,
    declared_sign,
    differentiate,
    operands,
    packed,
    postorder,
    size,
    substitute,
    term_count,
    unpacked,
    unwrap,
)
from ..algebra.precision import numbers
from ..algebra.series import Approach
from ..algebra.signs import essential, inequality
from ..boundary import public_symbolic
from ..budget import step
from ..errors import EvaluationError, InputError, WrongIndexError, WrongTypeError
from ..latex.names import look_of
from ..latex.writer import ARTICLE_WIDTH, display
from ..models import checks
from ..models.ranges import holds_always
from ..operators import MatrixLike, Scalar, as_count, as_matrix, as_scalar
from . import applying, bulky, integrals, joint, limits, optima, printing, readable, spectra
from .bracketing import numeric_root
from .cases import Result
from .compiled import Compiled
from .complex_values import CHANGES
from .continuation import continued, leaving_the_axis
from .operators import Operators
from .own_names import Layout, with_names
from .shorten import entrywise, opened, tidy
from .solutions import solution
from .steps import has_hints
from .substitution import substituted, substituted_condition

Values: TypeAlias = Mapping[sp.Symbol, Scalar] | Mapping[str, Scalar]
Pair: TypeAlias = list[sp.Symbol] | tuple[sp.Symbol, sp.Symbol]
_State: TypeAlias = tuple[
    Packed,
    tuple[sp.Basic, ...],
    frozenset[sp.Symbol],
    dict[sp.Symbol, sp.Expr],
    tuple[str, ...],
    *tuple[Packed, ...],
]
_HASHED_WHOLE = 100  # nodes; a longer formula may equal one that is written otherwise
_LONGEST_EXPORTED = 1000  # terms of one quotient
MOST_DIGITS = 10_000


@public_symbolic
class ClosedForm(Operators):
    """A derived formula, scalar or matrix: ``body``, where ``definitions``, under ``conditions``.

    >>> x, a = sp.symbols("x a", positive=True)
    >>> form = fs.ClosedForm(x / (a + x**2))
    >>> form.argmax(x)
    sqrt(a)
    >>> float(form.evalf({x: 1, a: 3}))
    0.25
    """

    _raw: Tree  # its parts may still wait for a layout
    _conditions: tuple[sp.Basic, ...]
    _reserved: frozenset[sp.Symbol]
    _chosen: dict[sp.Symbol, sp.Expr]
    _small: sp.Symbol | None = None  # what it is a series in
    _reading: Callable[[], Tree] | None = None  # its layout, where that follows another form's
    notes: tuple[str, ...]
    """What was proved, and what was only checked numerically."""

    def __init__(self, expr: Operand, conditions: Iterable[sp.Basic] = ()) -> None:
        conditions = tuple(conditions)
        if not all(isinstance(c, sp.logic.boolalg.Boolean) and not c.is_Symbol for c in conditions):
            raise InputError("conditions must be SymPy inequalities, such as [gamma < 4 * lam].")
        tree = _raw_of(expr, "expr")
        checks.check_symbols(tree.free_symbols)
        self.__dict__.update(self._make(tree, (*_conditions_of(expr), *conditions)).__dict__)

    @classmethod
    def _make(
        cls,
        tree: Tree,
        conditions: Iterable[sp.Basic] = (),
        reserved: Iterable[sp.Symbol] = (),
        notes: tuple[str, ...] = (),
    ) -> ClosedForm:
        form = cls.__new__(cls)
        form._raw, form._reserved, form.notes, form._chosen = tree, frozenset(reserved), notes, {}
        distinct = dict.fromkeys(conditions)
        implied = {sp.Le(c.lhs, c.rhs, evaluate=False) for c in distinct if isinstance(c, sp.Lt)}
        form._conditions = tuple(c for c in distinct if c is not sp.true and c not in implied)
        return form

    def _derived(
        self, tree: Tree, conditions: Iterable[sp.Basic] | None = None, notes: tuple[str, ...] = ()
    ) -> ClosedForm:
        kept = self._conditions if conditions is None else conditions
        return self._make(tree, kept, self._reserved | self.free_symbols, notes)

    def __getstate__(self) -> _State:
        state = packed(self._tree), self._conditions, self._reserved, self._chosen, self.notes
        # These layouts could not be found again from the formula alone.
        is_special = self._small or self._reading or has_hints(self._raw)
        return (*state, packed(self._written)) if is_special else state

    def __setstate__(self, state: _State) -> None:
        entries, self._conditions, self._reserved, self._chosen, self.notes, *more = state
        self._raw = unpacked(entries)
        self.__dict__.update(zip(["_written"], map(unpacked, more)))

    @cached_property
    def expr(self) -> Tree:
        """One ordinary SymPy expression in the model's own symbols."""
        return unwrap(self._tree)

    @cached_property
    def _tree(self) -> Tree:
        """The formula for calculus and compiling: one nested quotient, where it is one."""
        return opened(self._raw)

    @cached_property
    def _written(self) -> Tree:
        """The formula as it is read, before its parts get names."""
        with step("laying out the formula"):
            return self._reading() if self._reading else readable.arranged(self._raw, self._small)

    @property
    def _bulk(self) -> int:
        """About how many operations it has, found without a long layout."""
        return readable.hopeless_size(self._raw) or size(self._written)

    @cached_property
    def _is_bulky(self) -> bool:
        return bulky.is_bulky(self._raw)

    @cached_property
    def _layout(self) -> Layout:
        return self._named(lambda: self._written, lambda: self._tree)

    def _named(self, *trees: Callable[[], Tree]) -> Layout:
        return with_names(trees, self._reserved | self.free_symbols, self._chosen)

    @property
    def body(self) -> Tree:
        """The formula for reading, in terms of the abbreviations."""
        return self._layout[0]

    @property
    def definitions(self) -> dict[sp.Symbol, sp.Expr]:
        """Each abbreviation's expression, which may use the ones before it."""
        return dict(self._layout[1])

    @cached_property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """The inequalities under which the formula holds."""
        stated = (unwrap(condition) for condition in essential(self._conditions))
        return tuple(c for c in stated if not holds_always(c))

    @cached_property
    def free_symbols(self) -> set[sp.Symbol]:
        """The symbols that the formula depends on."""
        return set(self._raw.free_symbols)

    def _symbol(self, symbol: sp.Symbol | str, argument: str = "symbol") -> sp.Symbol:
        return checks.as_symbol(symbol, argument, self.free_symbols)

    def _scalar(self, method: str, symbol: sp.Symbol | str) -> sp.Expr:
        if self.shape:
            raise InputError(f"{method} needs a scalar; pick an entry, as in form[0, 0].")
        return bulky.collected(self._raw, self._symbol(symbol)) if self._is_bulky else self._tree

    def _moved_conditions(self, values: Mapping[sp.Symbol, sp.Expr]) -> Iterator[sp.Basic]:
        finite = {symbol: value for symbol, value in values.items() if not value.is_infinite}
        for condition in self._conditions:
            moved = condition
            if condition.free_symbols & finite.keys():
                moved = substituted_condition(condition, finite)
            for symbol in moved.free_symbols & (values.keys() - finite.keys()):
                ((moved,),) = limits.approaches(symbol, values[symbol], [moved]).values()
            if moved is sp.false:
                raise _broken(condition)
            yield moved

    @property
    def _entries(self) -> list[sp.Expr]:
        return list(self._raw) if self.shape else [self._raw]

    def _shaped(self, entries: list[sp.Expr]) -> Tree:
        return sp.ImmutableMatrix(*self.shape, entries) if self.shape else entries[0]

    def _each_entry(
        self,
        quickly: Callable[[sp.Expr], Result | None],
        work: Callable[[sp.Expr], Result],
        conditions: Iterable[sp.Basic],
        *notes: str,
    ) -> ClosedForm:
        """``quickly`` is tried on each bulky entry, before that is laid out for ``work``."""
        found = [(bulky.is_bulky(x) and quickly(x)) or work(opened(x)) for x in self._entries]
        tree = self._shaped([result.value for result in found])
        needs = (condition for result in found for condition in result.conditions)
        remarks = dict.fromkeys([*notes, *(note for result in found for note in result.notes)])
        return self._derived(tree, (*conditions, *needs), tuple(remarks))

    def _continued(self, symbols: set[sp.Symbol]) -> ClosedForm:
        """The form, fit to take complex values of these symbols."""
        return self._derived(*continued(self._raw, self._conditions, symbols)) if symbols else self

    def subs(
        self,
        values: Mapping[sp.Symbol, Operand] | Mapping[str, Operand] | sp.Symbol | str,
        value: Operand | None = None,
    ) -> ClosedForm:
        """Replace symbols by numbers, expressions or ClosedForms. Where it reads 0/0, the limit.

        A complex value, such as ``{s: sp.I * omega}``, gives the analytic continuation.
        """
        given = checks.as_mapping(
            values if value is None else {values: value}, "values", "{gamma: 1}"
        )
        known = self.free_symbols.union(*(c.free_symbols for c in self._conditions))
        trees = {
            checks.as_symbol(key, "a key of values", known | self._reserved): _tree_of(
                x, f"values[{key}]", True
            )
            for key, x in given.items()
        }
        checks.check_symbols(known.union(*(tree.free_symbols for tree in trees.values())))
        off_axis = leaving_the_axis(trees)
        for symbol, tree in trees.items():
            if symbol not in known and symbol in self.definitions:
                raise InputError(
                    f"values: {symbol} is an abbreviation; substitute the symbols in it."
                )
            if tree.is_number and tree.is_finite and symbol not in off_axis:
                checks.check_value(symbol, tree)
        inherited = [c for x in given.values() for c in _conditions_of(x)]
        # Numbers also go into the other replacements, as in {tau1: best, gamma: 1}.
        fixed = {symbol: tree for symbol, tree in trees.items() if not tree.free_symbols}
        trees = {symbol: substituted(tree, fixed).value for symbol, tree in trees.items()}
        for symbol, tree in trees.items():
            sign = 0 if symbol in off_axis else declared_sign(symbol)
            derived = isinstance(given.get(symbol), ClosedForm) and not tree.is_Add
            if symbol in known and sign and tree.free_symbols and not derived:
                inherited.append(inequality(tree, sign, strict=False))
                if inherited[-1] is sp.false:
                    raise InputError(f"values[{symbol}] is {tree}, against its declared sign.")
        carried = self._make(sp.S.Zero, inherited)._moved_conditions(fixed)
        with step("substituting"):
            form = self._continued(off_axis)
            conditions = [*form._moved_conditions(trees), *carried]
            return form._each_entry(
                lambda x: bulky.substituted(x, trees),
                lambda x: substituted(x, trees, conditions),
                conditions,
            )

    def _approaches(
        self, symbol: sp.Symbol, point: Operand, argument: str, side: int = 0
    ) -> dict[Approach, list[sp.Basic]]:
        symbol, place = self._symbol(symbol), _tree_of(point, argument, True)
        if place.is_Matrix or symbol in place.free_symbols:
            raise InputError(f"{argument} is {place}; pass a scalar that is free of {symbol}.")
        if not place.free_symbols:
            checks.check_value(symbol, sp.sign(place) if place.is_infinite else place)
        return limits.approaches(symbol, place, (*self._conditions, *_conditions_of(point)), side)

    def limit(self, symbol: sp.Symbol, value: Operand, side: str | None = None) -> ClosedForm:
        """The limit as symbol → value, which may be ``sp.oo``. ``side`` is "+" or "-".

        Where it depends on a sign, the result has cases or conditions.
        """
        checks.check_label(side, ("+", "-", None), "side", "side")
        with step(f"taking the limit in {symbol}"):
            ways = self._approaches(symbol, value, "value", {"+": 1, "-": -1, None: 0}[side])
            conditions = [condition for moved in ways.values() for condition in moved]
            return self._each_entry(
                lambda x: bulky.limit(x, next(iter(ways)), conditions),
                lambda x: limits.limit(x, list(ways), conditions),
                conditions,
            )

    def series(self, symbol: sp.Symbol, point: Operand = 0, order: int = 3) -> ClosedForm:
        """The terms in (symbol - point)^k for k < ``order``; in 1/symbol at ``sp.oo``. No O
        term."""
        order = as_count(order, "order", 1, 30)
        with step(f"expanding in {symbol}"):
            ways = self._approaches(symbol, point, "point")
            conditions = [condition for moved in ways.values() for condition in moved]
            form = self._each_entry(
                lambda x: bulky.series(x, next(iter(ways)), order, conditions),
                lambda x: limits.series(x, list(ways), order, conditions),
                (*self._conditions, *conditions),
                f"Terms of order {order} and up in {symbol} are dropped.",
            )
        form._small = self._symbol(symbol)
        return form

    def diff(self, symbol: sp.Symbol) -> ClosedForm:
        """The derivative."""
        symbol = self._symbol(symbol)
        with step(f"differentiating in {symbol}"):
            if self._is_bulky:
                return self._derived(entrywise(self._raw, lambda x: bulky.derivative(x, symbol)))
            return self._derived(entrywise(self._tree, lambda x: tidy(differentiate(x, symbol))))

    def integrate(
        self,
        symbol: sp.Symbol | tuple[sp.Symbol, Operand, Operand],
        low: Operand | None = None,
        high: Operand | None = None,
    ) -> ClosedForm:
        """∫ formula d(symbol) from ``low`` to ``high``, which may be ±``sp.oo``; without them, an
        antiderivative.

        It takes polynomials, exponentials, waves and sums over roots, their products and cases, and
        rational functions. What convergence needs is among the result's conditions.

        >>> t, gamma = sp.symbols("t gamma", positive=True)
        >>> fs.ClosedForm(t * sp.exp(-gamma * t)).integrate(t, 0, sp.oo)
        gamma**(-2)
        """
        if isinstance(symbol, (tuple, list)) and len(symbol) == 3 and low is high is None:
            symbol, low, high = symbol
        if (low is None) != (high is None):
            raise InputError("low and high go together; pass both, or neither.")
        variable, given = self._symbol(symbol), (*_conditions_of(low), *_conditions_of(high))
        ends = [_tree_of(x, "a limit", True) for x in (low, high) if x is not None]
        with step(f"integrating over {variable}"):
            conditions = [*integrals.throughout(variable, ends, self._conditions), *given]
            return self._each_entry(
                lambda x: None,
                lambda x: integrals.integral(x, variable, ends, conditions),
                conditions,
            )

    def _optimum(self, symbol: sp.Symbol | Pair, sense: int) -> ClosedForm | Point:
        if isinstance(symbol, (list, tuple)):
            pair = self._pair(symbol)
            with step(f"optimising over {pair[0]} and {pair[1]}"):
                self._scalar("an optimum", pair[0])
                return self._point(joint.optimum(self._tree, pair, self._conditions, sense))
        symbol = self._symbol(symbol)
        with step(f"optimising over {symbol}"):
            found = optima.optimum(
                self._scalar("an optimum", symbol), symbol, self._conditions, sense
            )
        return self._derived(found.value, found.conditions, found.notes)

    def _pair(self, symbols: Pair) -> tuple[sp.Symbol, sp.Symbol]:
        found = [self._symbol(symbol) for symbol in symbols]
        if len(found) != 2 or len(self.free_symbols.intersection(found)) != 2:
            raise InputError(
                f"symbol is {symbols}; pass one symbol of the formula, or a list of two. "
                "fs.numeric.maximize searches over more."
            )
        return found[0], found[1]

    def _point(self, found: dict[sp.Symbol, Result]) -> Point:
        return {key: self._derived(x.value, x.conditions, x.notes) for key, x in found.items()}

    @overload
    def argmax(self, symbol: Pair) -> Point: ...
    @overload
    def argmax(self, symbol: sp.Symbol) -> ClosedForm: ...
    def argmax(self, symbol: sp.Symbol | Pair) -> ClosedForm | Point:
        """Where the formula is largest: a zero of the derivative, or an edge of the range.

        An angle lies within half a period of 0; if it was declared positive, in the first period.
        For a list of two symbols the result is ``{symbol: ClosedForm}``, which ``subs`` takes.

        >>> x, y, a = sp.symbols("x y a", positive=True)
        >>> fs.ClosedForm(x * y * (a - x - y)).argmax([x, y])
        {x: a/3, y: a/3}
        """
        return self._optimum(symbol, 1)

    @overload
    def argmin(self, symbol: Pair) -> Point: ...
    @overload
    def argmin(self, symbol: sp.Symbol) -> ClosedForm: ...
    def argmin(self, symbol: sp.Symbol | Pair) -> ClosedForm | Point:
        """Where the formula is smallest."""
        return self._optimum(symbol, -1)

    @overload
    def solve(self, value: Operand, symbol: Pair) -> Point: ...
    @overload
    def solve(self, value: Operand, symbol: sp.Symbol) -> ClosedForm: ...
    def solve(self, value: Operand, symbol: sp.Symbol | Pair) -> ClosedForm | Point:
        """The value of ``symbol`` at which the formula equals ``value``; of several, that nearest
        0.

        A column of two formulas takes two values and two symbols, and gives
        ``{symbol: ClosedForm}``.

        >>> x, y, a = sp.symbols("x y a", positive=True)
        >>> fs.ClosedForm([x * y, x / y]).solve([a, 1], [x, y])
        {x: sqrt(a), y: sqrt(a)}
        """
        conditions = (*self._conditions, *_conditions_of(value))
        if isinstance(symbol, (list, tuple)):
            pair, targets = self._pair(symbol), ClosedForm(value)._entries
            if len(self._entries) != 2 or len(targets) != 2:
                raise InputError(
                    "two symbols need two equations, as in "
                    "fs.ClosedForm([first, second]).solve([a, b], [x, y])."
                )
            gaps = [opened(entry) - opened(x) for entry, x in zip(self._entries, targets)]
            with step(f"solving for {pair[0]} and {pair[1]}"):
                return self._point(joint.solution(gaps, pair, conditions))
        symbol, gap = self._symbol(symbol), self._scalar("solve", symbol) - _tree_of(value, "value")
        with step(f"solving for {symbol}"):
            found = solution(gap, symbol, conditions)
        return self._derived(found.value, found.conditions, found.notes)

    def nsolve(
        self,
        value: Operand,
        symbol: sp.Symbol,
        bracket: tuple[Scalar, Scalar],
        values: Values | None = None,
        digits: int = 15,
    ) -> mpmath.mpf:
        """The number in ``bracket`` at which the formula equals ``value``, to ``digits`` digits.

        The bracket may cross the formula's conditions, since a threshold is often their edge.
        """
        symbol, gap = (
            self._symbol(symbol),
            self._scalar("nsolve", symbol) - _tree_of(value, "value"),
        )
        if not isinstance(bracket, (tuple, list)) or len(bracket) != 2:
            raise InputError(f"bracket is {bracket!r}; pass (low, high).")
        ends = [checks.as_point({symbol: end}, [symbol])[symbol] for end in bracket]
        point = checks.as_point(values, gap.free_symbols - {symbol})
        return numeric_root(gap, symbol, ends, point, as_count(digits, "digits", 1, MOST_DIGITS))

    def evalf(
        self, values: Values | None = None, digits: int = 15
    ) -> mpmath.mpf | mpmath.mpc | mpmath.matrix:
        """An mpmath number or matrix, good to ``digits`` digits.

        Complex values give the analytic continuation, where the formula has just one.

        >>> s = sp.Symbol("s", positive=True)
        >>> complex(fs.ClosedForm(1 / (1 + s)).evalf({s: 1j}))
        (0.5-0.5j)
        """
        point = checks.as_point(values, self.free_symbols, complex_allowed=True)
        # mpmath prints 15 digits whatever was asked for, so those are always made right.
        digits = max(as_count(digits, "digits", 1, MOST_DIGITS), 17)
        for condition in self._continued(leaving_the_axis(point))._conditions:
            if condition.free_symbols <= point.keys() and not holds(condition, point):
                raise _broken(condition)
        if 0 in self.shape:
            return numbers().matrix(*self.shape)
        if self.shape:
            entries, width = evaluate_all(list(self._raw), point, digits), self.shape[1]
            return numbers().matrix([entries[k : k + width] for k in range(0, len(entries), width)])
        return evaluate(self._raw, point, digits)

    def _arguments(self, symbols: Iterable[sp.Symbol] | sp.Symbol | str | None) -> list[sp.Symbol]:
        if symbols is None:
            return sorted(self.free_symbols, key=sp.default_sort_key)
        listed = [symbols] if isinstance(symbols, (sp.Symbol, str)) else list(symbols)
        found = [self._symbol(symbol, "symbols") for symbol in listed]
        if missing := sorted(symbol.name for symbol in self.free_symbols - set(found)):
            raise InputError(f"symbols lacks {', '.join(missing)}; list it, or fix it with .subs.")
        if len(set(found)) < len(found):
            raise InputError("symbols lists a symbol twice; list each once.")
        return found

    def lambdify(self, symbols: Sequence[sp.Symbol] | None = None) -> Compiled:
        """A picklable NumPy function that broadcasts, with a relative error below 1e-9.

        It returns reals for a real quantity, and nan only where the formula has no value.
        Complex arguments give the analytic continuation, as in ``evalf``.
        """
        arguments = self._arguments(symbols)
        return Compiled(
            self._tree, arguments, [c for c in self._conditions if c.free_symbols <= set(arguments)]
        )

    def abbreviate(self, names: Mapping[sp.Symbol, Scalar]) -> ClosedForm:
        """The same formula, written with your own ``{symbol: expression}`` among its
        definitions."""
        form = self._derived(self._raw, notes=self.notes)
        form._chosen = dict(self._chosen)
        taken = {look_of(symbol.name) for symbol in self.free_symbols}
        for name, meaning in checks.as_mapping(names, "names", "{u: 2 * N + 1}").items():
            if look_of(checks.as_symbol(name, "a key of names").name) in taken:
                raise InputError(
                    f"names: {name} is already a symbol of the formula; choose another."
                )
            form._chosen[name] = substitute(as_scalar(meaning, f"names[{name}]"), form._chosen)
        _ = form._layout
        return form

    def latex(
        self,
        name: str | None = None,
        *,
        symbols: Mapping[sp.Symbol, str] | None = None,
        label: str | None = None,
        width: float = ARTICLE_WIDTH,
    ) -> str:
        """Display maths with its "where" list, for a document that loads amsmath and amssymb.

        ``name`` is the left side, ``symbols`` overrides how symbols look, ``label`` numbers the
        equation, and ``width`` is the column's width in points (246 in two-column revtex).
        """
        given = checks.as_mapping(symbols or {}, "symbols", "{N: 'n_th'}")
        looks = {key: str(text) for key, text in given.items()}
        form = self
        claimed = {sp.Symbol(str(text)) for text in (*looks.values(), name) if text}
        in_use = {look_of(s.name) for s in self.definitions if s not in looks}
        if any(look_of(s.name) in in_use for s in claimed):
            form = self._make(self._raw, self._conditions, self._reserved | claimed)
            form._chosen, form.__dict__["_written"] = self._chosen, self._written
        return display(
            form.body,
            form.definitions,
            self.conditions,
            name=name and str(name),
            symbols=looks,
            reserved=self._reserved,
            label=label,
            width=width,
        )

    def export(
        self, language: str, name: str = "f", symbols: Sequence[sp.Symbol] | None = None
    ) -> str:
        """Source of a standalone function in "numpy", "mathematica" or "julia".

        It survives overflow in any units, and NumPy code broadcasts. Unlike ``lambdify``, it has no
        guard against 0/0 or cancellation.
        """
        from .export import source_code

        # Split fractions and steps may read 0/0 at special values where one quotient does not.
        is_long = term_count(self._raw) > _LONGEST_EXPORTED
        layout = self._layout if is_long else self._named(lambda: self._tree, lambda: self._written)
        return source_code(*layout, self.conditions, self._arguments(symbols), language, name)

    @property
    def shape(self) -> tuple[int, ...]:
        """() for a scalar, (rows, columns) for a matrix."""
        return self._raw.shape if isinstance(self._raw, sp.MatrixBase) else ()

    def _matrix(self) -> sp.ImmutableMatrix:
        if not self.shape:
            raise WrongTypeError("this ClosedForm is a scalar, not a matrix.")
        return self._raw

    def __getitem__(self, index: int | slice | tuple[int | slice, int | slice]) -> ClosedForm:
        try:
            return self._derived(self._matrix()[index])
        except IndexError:
            raise WrongIndexError(f"index is {index!r}, but the shape is {self.shape}.") from None

    def __iter__(self) -> Iterator[ClosedForm]:
        return iter([self._derived(entry) for entry in self._matrix()])

    def __len__(self) -> int:
        """The number of entries, as for a SymPy matrix."""
        return len(self._matrix())

    def __bool__(self) -> bool:
        return True

    @property
    def T(self) -> ClosedForm:
        """The transpose."""
        return self._derived(self._raw.T) if self.shape else self

    @property
    def H(self) -> ClosedForm:
        """The conjugate transpose."""
        return self.T.conjugate()

    def apply(self, function: Callable[[sp.Expr], object]) -> ClosedForm:
        """f(formula), with the formula's abbreviations and conditions; of a matrix, of each entry.

        ``function`` is written with SymPy's functions, or is one of NumPy's elementary ones.

        >>> x = sp.Symbol("x", positive=True)
        >>> fs.ClosedForm(1 / (1 + x)).apply(sp.atanh)
        atanh(1/(x + 1))
        """
        if change := CHANGES.get(known := applying.in_sympy(function)):
            with step("taking real and imaginary parts"):
                entries = [change(x, self._conditions) for x in self._entries]
            return self._derived(self._shaped(entries))
        template = ClosedForm(cast(Operand, applying.called(known, applying.BLANK)))
        if template.shape:
            raise InputError("function gives a matrix; it must give a scalar.")
        checks.check_symbols(self.free_symbols | template.free_symbols)
        applying.require_pointwise(known, self.free_symbols)
        needs = (applying.filled(c, x) for c in template._conditions for x in self._entries)
        form = self._derived(
            applying.filled(template._tree, self._raw), (*self._conditions, *needs)
        )
        form._chosen = self._chosen
        form._reading = lambda: applying.filled(template._written, self._written)
        return form

    @property
    def real(self) -> ClosedForm:
        """The real part."""
        return self.apply(sp.re)

    @property
    def imag(self) -> ClosedForm:
        """The imaginary part.

        >>> delta = sp.Symbol("Delta", real=True)
        >>> fs.ClosedForm(1 / (delta - sp.I)).imag
        1/(Delta**2 + 1)
        """
        return self.apply(sp.im)

    def conjugate(self) -> ClosedForm:
        """The complex conjugate."""
        return self.apply(sp.conjugate)

    conj = conjugate

    def trace(self) -> ClosedForm:
        """The trace of a matrix."""
        total = sp.Add(*self._matrix().diagonal())
        return self._derived(bulky.tidied(total) if self._is_bulky else tidy(opened(total)))

    def eigenvalues(self) -> ClosedForm:
        """A column of the matrix's eigenvalues, each as often as it occurs.

        A factor of degree three or more gives "the k-th root" of its polynomial. They are sorted at
        one generic point, so at other values the order may differ.

        >>> a = sp.Symbol("a", positive=True)
        >>> list(fs.ClosedForm([[1, a], [a, 1]]).eigenvalues())
        [1 - a, a + 1]
        """
        return self._derived(spectra.eigenvalues(self._matrix()))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.expr.tolist() if self.shape else self.expr, dtype=dtype or object)

    def _sympy_(self) -> Tree:
        return self.expr

    def _combine(
        self, other: object, operation: Callable[[Tree, Tree], Tree], swap: bool = False
    ) -> ClosedForm:
        theirs = _raw_of(other, "the other operand")
        checks.check_symbols(self.free_symbols | theirs.free_symbols)
        is_bulky = self._is_bulky or bulky.is_bulky(theirs)
        pair = (self._raw, theirs) if is_bulky else (self._tree, opened(theirs))
        try:
            result = operation(*pair[:: -1 if swap else 1])
            if sp.zoo in postorder(result, below=operands):
                raise ZeroDivisionError
            with step("combining formulas"):
                result = entrywise(result, bulky.tidied if is_bulky else tidy)
                return self._derived(result, (*self._conditions, *_conditions_of(other)))
        except ZeroDivisionError:
            raise EvaluationError("this divides by a formula that is zero.") from None
        except (TypeError, sp.ShapeError) as error:
            raise InputError(f"the operands' shapes do not fit: {error}") from None

    def _times_matrix(self, other: object, swap: bool) -> ClosedForm:
        """A 1-D array is a column on the right and a row on the left, and two of them a scalar."""
        is_vector = isinstance(other, np.ndarray) and other.ndim == 1
        upright = (1, -1) if swap else (-1, 1)
        factor = ClosedForm(np.asarray(other).reshape(upright) if is_vector else other)
        if not (self.shape and factor.shape):
            raise WrongTypeError("@ needs two matrices; multiply by a scalar with *.")
        result = self._combine(factor, operator.mul, swap)
        return result[0] if is_vector and len(result) == 1 else result

    def __neg__(self) -> ClosedForm:
        return self._derived(-self._raw if self._is_bulky else -self._tree)

    def __float__(self) -> float:
        return float(self.evalf(digits=17))

    def __complex__(self) -> complex:
        return complex(self.evalf(digits=17))

    def __eq__(self, other: object) -> bool:
        """Whether the two are written alike, as for SymPy expressions."""
        if isinstance(other, ClosedForm) and self._is_bulky and other._is_bulky:
            return self._conditions == other._conditions and bulky.are_equal(self._raw, other._raw)
        if isinstance(other, ClosedForm):
            return self._tree == other._tree and self._conditions == other._conditions
        return bool(self._tree == other)

    def __hash__(self) -> int:
        is_long = self._is_bulky or size(self._tree) > _HASHED_WHOLE
        return hash(frozenset(self.free_symbols) if is_long else self._tree)

    def __str__(self) -> str:
        return printing.text(self)

    def __repr__(self) -> str:
        return printing.echo(self)

    def __format__(self, style: str) -> str:
        return printing.text(self, style)

    def _repr_latex_(self) -> str | None:
        return printing.maths(self)


def _raw_of(value: object, argument: str) -> Tree:
    return value._raw if isinstance(value, ClosedForm) else _tree_of(value, argument)


def _tree_of(value: object, argument: str, infinite: bool = False) -> Tree:
    if isinstance(value, ClosedForm):
        return value._tree
    if isinstance(value, sp.Expr) and not value.is_Matrix and not value.is_Atom:
        # A formula may hold an integral to infinity, and be too deep for SymPy's own walks.
        nodes = set(postorder(value))
        if any(node.is_Matrix for node in nodes):
            raise InputError(
                f"{argument} is a function of a matrix, which is not worked out. Apply it to the "
                "entries or the eigenvalues, or to the numbers from .evalf."
            )
        if not any(node.is_Float or node in (sp.nan, sp.zoo) for node in nodes):
            return value
    if isinstance(value, (list, tuple)) and value and not all(map(_is_plain_row, value)):
        # A flat list is a column.
        rows = [row if isinstance(row, (list, tuple)) else [row] for row in value]
        entries = [[_tree_of(x, argument) for x in row] for row in rows]
        if len(set(map(len, rows))) > 1 or any(x.is_Matrix for row in entries for x in row):
            raise InputError(f"{argument} must list scalars, or rows of scalars of one length.")
        return sp.ImmutableMatrix(entries)
    if isinstance(value, (sp.MatrixBase, list)) or np.ndim(cast(ArrayLike, value)) == 2:
        return as_matrix(value, argument)
    return as_scalar(value, argument, infinite)


def _is_plain_row(row: object) -> bool:
    if isinstance(row, (list, tuple)):
        return not any(isinstance(entry, ClosedForm) for entry in row)
    return isinstance(row, np.ndarray)


def _conditions_of(value: object) -> tuple[sp.Basic, ...]:
    if isinstance(value, (list, tuple)):
        return tuple(condition for entry in value for condition in _conditions_of(entry))
    return value._conditions if isinstance(value, ClosedForm) else ()


def _broken(condition: sp.Basic) -> EvaluationError:
    return EvaluationError(
        f"the formula holds only for {unwrap(condition)!s:.400}, which these values break."
    )


Operand: TypeAlias = ClosedForm | Scalar | MatrixLike
Point: TypeAlias = dict[sp.Symbol, ClosedForm]
