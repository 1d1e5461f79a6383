"""F(θ, s) at real arguments, where a detection of weight w counts e^{sw} times."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
import sympy as sp

from ..errors import LimitError
from ..problems import Node
from .arithmetic import Arithmetic, Blocks
from .chains import Chain
from .graph import GraphBalance
from .layers import Layers, Weights, acted
from .linear import Array, Map, Matrix, Scalar, largest, magnitudes
from .network import Leg, Network, ShapedLeg
from .stretch import Crossing

LARGEST_EXPONENT = 640  # of e^{sw}, which must leave room for the rates in a float
_UNDERFLOW = 1400  # θ × time, past which no mark makes up for e^{-θτ}
_MOST_CROSSED = 400  # unknowns that enter timed stages, where those are crossed one by one


def real_part(x: Scalar) -> Scalar:
    return (x + x.conjugate()) / 2


class _DampedLeg(ShapedLeg):
    """Where e^{-θτ} leaves nothing of the state, the rest of the shape is not integrated."""

    def __init__(self, numbers: Arithmetic, node: Node) -> None:
        super().__init__(numbers, node)
        self._numbers = numbers

    def cross(self, x: Array, layers: Layers) -> Crossing:
        theta, marks = layers.s[0, 0].real, {k: abs(y[0, 0]) for k, y in layers.marks.items()}
        regrows = any(marks.get(label, 1) > 1 for label in self.node.ignored)
        if regrows or not _UNDERFLOW < theta * self.length < np.inf:
            return super().cross(x, layers)
        span = (60 + 2 * np.log(max([1, *marks.values()]))) / theta
        start = ShapedLeg(self._numbers, self.node._replace(duration=sp.Rational(span)))
        return start.cross(x, layers)._replace(end=x * 0)


class _DampedNetwork(Network):
    def leg(self, position: int) -> Leg | ShapedLeg:
        if position not in self._legs and (node := self.graph.nodes[position]).running.clock:
            self._legs[position] = _DampedLeg(self.numbers, node)
        return super().leg(position)


class Tilted:
    """Of a graph. θ is a rate of growth."""

    def __init__(self, balance: Chain, weights: Weights, s: Scalar) -> None:
        if isinstance(balance, GraphBalance) and balance.graph.is_shaped:
            network = _DampedNetwork(balance.numbers, balance.graph, balance.network.reached)
            balance = copy.copy(balance)
            balance.network = network
        self.balance, self.numbers, self.weights, self.s = balance, balance.numbers, weights, s
        self.exponents = {label: s * weight for label, weight in weights.items()}
        if (top := max((complex(x).real for x in self.exponents.values()), default=0)) > (
            LARGEST_EXPONENT
        ):
            raise LimitError(
                f"s × weight is {top:.3g}, and e to that power is too large to work with; keep it "
                f"below {LARGEST_EXPONENT}."
            )
        self.marks = {k: self.numbers.function("exp", x) for k, x in self.exponents.items()}
        self._crossed: tuple[Scalar, Matrix] | None = None
        nodes = balance.graph.nodes if isinstance(balance, GraphBalance) else ()
        timed = [node for node in nodes if node.is_timed]
        self.may_diverge = any(not node.then for node in timed)
        self.regrows = any(
            abs(complex(self.marks.get(label, 1))) > 1 for node in timed for label in node.ignored
        )

    @cached_property
    def _graph(self) -> GraphBalance:
        assert isinstance(self.balance, GraphBalance)
        return self.balance

    @cached_property
    def _homodyne(self) -> tuple[Matrix, Scalar] | None:
        setting = self._graph.graph.nodes[0].setting
        return self.numbers.tilt(setting.homodyne) if setting and setting.homodyne else None

    @cached_property
    def _waits(self) -> np.ndarray:
        layout = self._graph.layout
        return (layout.places < len(layout.waiting) * self.numbers.size).astype(int)

    @cached_property
    def _fixed(self) -> Matrix:
        gains = (x * self.marks.get(label, 1) for label, x in self.balance.gains.items())
        return sum(gains, self.balance.rest)

    @cached_property
    def _waiting(self) -> Matrix:
        """The projector on the nodes that wait."""
        diagonal = sparse.diags(self._waits.astype(complex))
        if self.balance.is_sparse:
            return self.numbers.compressed(diagonal)
        return self.numbers.lifted(diagonal.toarray())

    def layers(self, theta: Scalar, along: tuple[float, float] | None = None) -> Layers:
        """With a direction in (θ, s), a second layer holds the derivative along it."""
        numbers, depth = self.numbers, 2 if along else 1
        one, lower = (numbers.lifted(np.eye(depth, k=k)) for k in (0, -1))
        growth, tilt = (lower * numbers.lifted_scalar(x) for x in along or (0, 0))
        marks = {k: (one + tilt * self.weights[k]) * x for k, x in self.marks.items()}
        return Layers(one * theta + growth, one, marks, one * self.s + tilt)

    def matrix(self, theta: Scalar) -> Matrix:
        graph = self._graph
        matrix = self._fixed - self._waiting * theta
        if self._homodyne:
            tilt, noise = self._homodyne
            matrix = matrix + tilt * self.s + self._waiting * (noise * self.s**2 / 2)
        return matrix + self._timed(theta) if graph.layout.entries else matrix

    def _timed(self, theta: Scalar) -> Matrix:
        """The columns of the entries. The last ones are kept."""
        if self._crossed and self._crossed[0] is theta:
            return self._crossed[1]
        graph, numbers = self._graph, self.numbers
        column = int(self._waits.sum())
        if numbers.sparse and graph.size - column > _MOST_CROSSED:
            raise LimitError(
                f"with timed stages and more than 10 levels, large deviations are limited to "
                f"{_MOST_CROSSED} entries of the states that enter those stages. Reduce the "
                "dimension, or use .cumulant."
            )
        blocks: Blocks = []
        layers, units = self.layers(theta), numbers.lifted(np.eye(numbers.size))
        for position in graph.layout.entries:
            kept = graph.kept(position)
            sent = graph.source([(position, units[:, kept, None])], layers, len(kept))
            blocks.append((0, column, sent[..., 0]))
            column += len(kept)
        self._crossed = theta, numbers.placed(blocks, graph.size, graph.is_sparse)
        return self._crossed[1]

    def _derivative(self, x: Array, layers: Layers) -> Array:
        return self.balance.layered(np.stack([x, x * 0], 1), layers)[:, 1]

    def pace(self, theta: Scalar) -> float:
        """The change of θ over which F is far from linear. Unless a state grows in them, e^{-θτ}
        leaves only the start of each stage."""
        time = self.balance.longest
        return abs(complex(theta)) * (not self.regrows) + (1 / time if time else self.balance.rate)

    def loss(self, theta: Scalar) -> Map:
        """``exact_loss`` to half the digits, which a Newton step needs, from a difference."""
        if self.regrows or self.numbers.sparse or not self._graph.layout.entries:
            return self.exact_loss(theta)
        shift = self.numbers.lifted_scalar(self.pace(theta) * self.numbers.rounding**0.5)
        matrix = self._waiting + (self._timed(theta) - self._timed(theta + shift)) / shift
        return lambda x: matrix @ x

    def exact_loss(self, theta: Scalar) -> Map:
        """x → -(∂F/∂θ) x, which keeps a state positive."""
        if not self._graph.layout.entries:
            return lambda x: x
        layers = self.layers(theta, (pace := self.pace(theta), 0))
        return lambda x: -self._derivative(x, layers) / pace

    def losses(self, theta: Scalar, sizes: np.ndarray) -> np.ndarray:
        """The terms of F x that gains may have cancelled within one entry."""
        return abs(complex(theta)) * self._waits * sizes + self._outflows @ sizes

    @cached_property
    def _outflows(self) -> Matrix:
        return magnitudes(self.balance.rest)

    def gain(self, theta: Scalar, x: Array) -> Array:
        """(∂F/∂s) x."""
        return self._derivative(x, self.layers(theta, (0, 1)))

    def _excess(self, x: Array, layers: Layers) -> list[Scalar]:
        """What the tilt adds to the trace of F x, channel by channel."""
        return [
            self.balance.counted(x[:, None], layers, {k: self.numbers.function("expm1", power)})[0]
            for k, power in self.exponents.items()
            if complex(power)
        ]

    def small_root(self, theta: Scalar, x: Array) -> tuple[Scalar, float]:
        """The root again, from the trace of F x = 0, in which the terms of F(0, 0) cancel by
        themselves; and the size of the terms that are left."""
        graph, layers = self._graph, self.layers(theta)
        held = graph.left @ (x * self._waits)
        if self._homodyne:
            tilt, noise = self._homodyne
            terms = [graph.left @ acted(tilt, x) * self.s, held * noise * self.s**2 / 2]
        else:
            terms = self._excess(x, layers)
        blocks = graph.blocks(x)[:, :, None, None]
        fluxes = ((position, blocks[slot]) for position, slot in graph.layout.entries.items())
        for visit in graph.visits(fluxes, layers):
            held = (
                held + self.numbers.trace(visit.crossing.spent[:, 0, 0]) if visit.crossing else held
            )
        return sum(terms) / held, largest(np.array(terms) / held)


class TiltedSteps(Tilted):
    """Of a chain of steps, where e^θ is the growth in one step."""

    def pace(self, theta: Scalar) -> float:
        return 1.0

    def matrix(self, theta: Scalar) -> Matrix:
        one = self.numbers.eye(self.balance.size, self.balance.is_sparse)
        return self._fixed - one * self.numbers.function("exp", theta)

    def loss(self, theta: Scalar) -> Map:
        growth = self.numbers.function("exp", theta)
        return lambda x: x * growth

    exact_loss = loss

    def losses(self, theta: Scalar, sizes: np.ndarray) -> np.ndarray:
        return sizes * np.exp(complex(theta).real)

    def gain(self, theta: Scalar, x: Array) -> Array:
        gains = self.balance.gains.items()
        parts = (
            acted(y, x) * (self.marks[k] * self.weights[k]) for k, y in gains if k in self.marks
        )
        return sum(parts, x * 0)

    def small_root(self, theta: Scalar, x: Array) -> tuple[Scalar, float]:
        if abs(complex(theta)) > 0.5:
            return theta, np.inf
        terms = np.array(self._excess(x, self.balance.plain)) / (self.balance.left @ x)
        return self.numbers.function("log1p", terms.sum()), largest(terms)
