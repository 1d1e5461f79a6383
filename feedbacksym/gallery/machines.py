"""A thermal machine under feedback."""

from __future__ import annotations

from typing import TypeAlias

import sympy as sp

from ..forms.closed_form import ClosedForm
from ..models import JumpFeedback, Pulse, Stage
from ..operators import Levels
from ..results import SteadyState
from .example import Example

_State: TypeAlias = SteadyState[ClosedForm, ClosedForm]  # or its numeric twin


def engine() -> Example[JumpFeedback]:
    """A qubit engine between two baths: τ after an absorption, a π pulse takes the quantum out.

    H = ω|e><e|. Bath a = h, c excites the qubit at the rate γn_a and relaxes it at γ(n_a + 1), with
    n_a = 1/(e^{ω/T_a} - 1). Every jump is detected, so an emission calls the pulse off.

    The results are the heat currents J_a into the qubit, the power P that the pulses take, the
    baths' entropy production σ, the noise D of the work, and the uncertainty ratio R = Dσ/P². The
    cost of the controller is not in σ, which is why σ can be negative and R below 2.

    >>> example = fs.gallery.engine()
    >>> state = fs.numeric.steady_state(example.model, example.values)
    >>> round(example.results["R"](state), 4)
    0.9362
    """
    qubit = Levels("g", "e")
    gamma, gap, delay, hot, cold = sp.symbols("gamma omega tau T_h T_c", positive=True)
    energy, temperatures = gap * qubit.projector("e"), {"h": hot, "c": cold}
    jumps, work = {}, dict[str, sp.Expr]()
    for bath, temperature in temperatures.items():
        occupation = 1 / (sp.exp(gap / temperature) - 1)
        jumps[f"in {bath}"] = sp.sqrt(gamma * occupation) * qubit.transition("g", "e")
        jumps[f"out {bath}"] = sp.sqrt(gamma * (occupation + 1)) * qubit.transition("e", "g")
        # What came in and did not go out again was taken by a pulse, but for one quantum at most.
        work |= {f"in {bath}": gap, f"out {bath}": -gap}
    steps: list[Stage | Pulse] = [Stage(delay), Pulse(qubit.pauli("x"))]
    model = JumpFeedback(energy, jumps, after={"in h": steps, "in c": steps})

    def from_bath(state: _State, operator: sp.ImmutableMatrix, bath: str) -> ClosedForm:
        return state.flow(operator, f"in {bath}") + state.flow(operator, f"out {bath}")

    def entropy_production(state: _State) -> ClosedForm:
        return from_bath(state, -energy / hot, "h") + from_bath(state, -energy / cold, "c")

    results = {
        "J_h": lambda state: from_bath(state, energy, "h"),
        "J_c": lambda state: from_bath(state, energy, "c"),
        "P": lambda state: state.current(work),
        "sigma": entropy_production,
        "D": lambda state: state.noise(work),
        "R": lambda s: s.noise(work) * entropy_production(s) / s.current(work) ** 2,
    }
    values = {gamma: 1, gap: 1, delay: 0.5, hot: 2, cold: 0.5}
    ranges = dict.fromkeys(model.symbols, (0.2, 3.0))
    return Example("A qubit engine under feedback", model, qubit, results, values, ranges)
