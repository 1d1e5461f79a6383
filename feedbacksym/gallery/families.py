"""One model for each family beyond jump feedback."""

from __future__ import annotations

import sympy as sp

from ..models import (
    ChargeFeedback,
    DiscreteFeedback,
    FilteredFeedback,
    HomodyneFeedback,
    instruments,
    memories,
)
from ..operators import Levels
from ..verify.quantity import Quantity
from .example import Example


def stroboscopic_reset() -> Example[DiscreteFeedback]:
    """Discrete feedback: measure a thermal qubit every T, and drive it while it was last seen
    excited.

    >>> fs.gallery.stroboscopic_reset().model.memory
    ('g', 'e')
    """
    atom = Levels("g", "e")
    gamma, occupation, period = sp.symbols("gamma Nbar T", positive=True)
    theta = sp.Symbol("theta", real=True)
    bath = [
        sp.sqrt(gamma * (occupation + 1)) * atom.transition("e", "g"),
        sp.sqrt(gamma * occupation) * atom.transition("g", "e"),
    ]

    def instrument(seen: str) -> instruments.Instrument:
        pulse = atom.rotation(theta if seen == "e" else 0, 0)
        measurement = {level: atom.projector(level) * pulse for level in "ge"}
        return instruments.after_evolution(measurement, atom.zero, period, bath)

    model = DiscreteFeedback(instrument, memories.last_outcome("g"), ["g", "e"])
    values = {gamma: 1, occupation: 0.5, period: 0.3, theta: sp.pi}
    return Example("Stroboscopic reset", model, atom, {"P_e": atom.projector("e")}, values)


def homodyne() -> Example[HomodyneFeedback]:
    """Homodyne feedback on an atom: H = ασy, c = √γ σ, F = λσy, with efficiency η.

    >>> fs.gallery.homodyne().levels
    Levels('e', 'g')
    """
    atom = Levels("e", "g")
    gamma, eta = sp.symbols("gamma eta", positive=True)
    alpha, gain = sp.symbols("alpha lambda", real=True)
    model = HomodyneFeedback(
        alpha * atom.pauli("y"),
        sp.sqrt(gamma) * atom.transition("e", "g"),
        gain * atom.pauli("y"),
        efficiency=eta,
    )
    results = {
        r"\langle \sigma_x \rangle": atom.pauli("x"),
        r"\langle \sigma_z \rangle": atom.pauli("z"),
        "lambda^opt": Quantity(atom.pauli("z")).subs({alpha: 0}).argmax(gain),
    }
    return Example(
        "Homodyne feedback on an atom",
        model,
        atom,
        results,
        {gamma: 1, eta: 0.8, alpha: 0.3, gain: -0.4},
    )


def third_photon() -> Example[ChargeFeedback]:
    """Charge feedback: the time of the third photon from a driven atom that starts in |g>.

    >>> fs.gallery.third_photon().model.window
    (0, 2)
    """
    atom = Levels("g", "e")
    gamma, rabi = sp.symbols("gamma Omega", positive=True)
    model = ChargeFeedback(
        rabi * atom.pauli("x") / 2,
        {"emit": sp.sqrt(gamma) * atom.transition("e", "g")},
        weights={"emit": 1},
        window=(0, 2),
        boundaries="absorbing",
    )
    results = {
        r"\langle T \rangle": Quantity(lambda passage: passage.moment(1), rho0=atom.ket("g")),
        r"\text{Var}(T)": Quantity(lambda p: p.moment(2) - p.moment(1) ** 2, rho0=atom.ket("g")),
    }
    return Example("The time of the third photon", model, atom, results, {gamma: 1, rabi: 1})


def filtered_thermostat() -> Example[FilteredFeedback]:
    """Filtered feedback: σz is measured, and the level that the signal's sign points to is made the
    lower.

    The bath's rates are Γn up and Γ(n + 1) down.

    >>> fs.gallery.filtered_thermostat().model.signal
    y
    """
    qubit, y = Levels("+", "-"), sp.Symbol("y", real=True)
    gamma, strength, rate, n = sp.symbols("gamma lambda Gamma n", positive=True)
    model = FilteredFeedback(
        qubit.zero,
        qubit.pauli("z"),
        strength=strength,
        bandwidth=gamma,
        signal=y,
        unmonitored=[
            sp.sqrt(rate * (n + sp.Heaviside(y))) * qubit.transition("-", "+"),
            sp.sqrt(rate * (n + sp.Heaviside(-y))) * qubit.transition("+", "-"),
        ],
    )
    wrong = sp.Heaviside(-y) * qubit.projector("+") + sp.Heaviside(y) * qubit.projector("-")
    results = {"P_wrong": lambda state: state.fast_filter().expect(wrong)}
    ranges = {gamma: (0.5, 2.0), strength: (0.1, 0.5), n: (0.1, 3.0), rate: (1e-5, 1e-4)}
    return Example(
        "A thermostat on a filtered signal",
        model,
        qubit,
        results,
        {gamma: 1, strength: 0.5, rate: 0.1, n: 1},
        ranges,
        tolerance=1e-2,
    )


def filtered_signal() -> Example[FilteredFeedback]:
    """The filtered σz signal of a driven, decaying qubit, with no feedback: its moments close.

    >>> list(fs.gallery.filtered_signal().results)[0]
    'P_e'
    """
    atom = Levels("e", "g")
    gamma, strength, rate, rabi = sp.symbols("gamma lambda Gamma Omega", positive=True)
    model = FilteredFeedback(
        rabi * atom.pauli("x") / 2,
        atom.pauli("z"),
        strength=strength,
        bandwidth=gamma,
        signal=sp.Symbol("y", real=True),
        unmonitored=[sp.sqrt(rate) * atom.transition("e", "g")],
    )
    results = {
        "P_e": atom.projector("e"),
        r"\langle y \rangle": lambda state: state.memory_moment(1),
        r"\langle y^2 \rangle": lambda state: state.memory_moment(2),
    }
    ranges = dict.fromkeys(model.symbols, (0.1, 10.0))
    return Example(
        "The moments of a filtered signal",
        model,
        atom,
        results,
        dict.fromkeys(model.symbols, 1),
        ranges,
    )
