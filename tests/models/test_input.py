import pickle

import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs
from tests.systems import (
    ATOM,
    BASE,
    DOWN,
    EMIT,
    EXCITED,
    N,
    Omega,
    X,
    Z,
    close,
    eta,
    gamma,
    inversion,
    lam,
    population,
    t,
    tau0,
)

y = sp.Symbol("y", real=True)
MEASURE = fs.instruments.projective(Z)


def jump(**options):
    return fs.JumpFeedback(
        options.pop("hamiltonian", X), options.pop("jumps", {"emit": DOWN}), **options
    )


BAD = {
    "hamiltonian is not Hermitian": lambda: jump(hamiltonian=lam * DOWN),
    "Stage hamiltonian is not Hermitian": lambda: fs.Stage(1, hamiltonian=sp.I * X),
    r"jumps\['emit'\] has shape \(3, 3\).*\(2, 2\)": lambda: jump(jumps={"emit": sp.eye(3)}),
    r"after\['emit'\]\[0\].hamiltonian has shape": lambda: jump(
        after={"emit": [fs.Stage(1, hamiltonian=sp.eye(3))]}
    ),
    "not a matrix": lambda: jump(hamiltonian=[[1, 0], [0]]),
    "negative": lambda: fs.Stage(-tau0),
    "unknown label 'emitt'.*Did you mean 'emit'": lambda: jump(after={"emitt": []}),
    "unknown label 'x'": lambda: jump(after={"emit": [fs.Stage(1, jumps={"x": X})]}),
    "unknown label 'nope'": lambda: fs.steady_state(jump()).jump_rate("nope"),
    "missing a number for Nbar": lambda: fs.numeric.steady_state(
        inversion(), {k: v for k, v in BASE.items() if k != N}
    ),
    "missing a number for .*tau_1": lambda: population().evalf({gamma: 1}),
    "declared positive": lambda: fs.numeric.steady_state(inversion(), {**BASE, tau0: -1}),
    "must be finite": lambda: fs.numeric.steady_state(inversion(), {**BASE, tau0: float("nan")}),
    "'g', positive=True": lambda: jump(jumps={"emit": sp.sqrt(sp.Symbol("g")) * DOWN}),
    "both named 'gamma'": lambda: jump(
        hamiltonian=sp.Symbol("gamma", real=True) * X, jumps={"emit": EMIT}
    ),
    "never evaluated": lambda: fs.Stage("__import__('os')"),
    r"hamiltonian\[0, 0\] is '1'": lambda: jump(hamiltonian=[["1", 0], [0, 0]]),
    "not unitary": lambda: fs.Pulse(DOWN),
    "do not preserve the trace": lambda: fs.Pulse.kraus([DOWN]),
    r"must lie in \[0, 1\]": lambda: jump(efficiency={"emit": 1.2}),
    "condition eta <= 1": lambda: fs.numeric.steady_state(jump(efficiency={"emit": eta}), {eta: 2}),
    "follows an endless stage": lambda: jump(after={"emit": [fs.Stage(sp.oo), fs.Pulse(X)]}),
    "clock a symbol of its own": lambda: jump(
        after={"emit": [fs.Stage(t, hamiltonian=t * X, clock=t)]}
    ),
    "must be a feedback model": lambda: fs.steady_state(fs.gallery.inversion()),
    r"instrument\(1\) does not preserve the trace": lambda: fs.DiscreteFeedback(
        lambda y: {0: [X / (1 + y)]}, lambda x, y: y, [0, 1]
    ),
    "leaves the memory set": lambda: fs.DiscreteFeedback(
        lambda y: MEASURE, lambda x, y: x + y, [0, 1]
    ),
    "more than limit=50": lambda: fs.steady_state(
        fs.DiscreteFeedback(lambda y: MEASURE, fs.memories.charge(), limit=50)
    ),
    "depends on the step number": lambda: fs.steady_state(
        fs.DiscreteFeedback(lambda y: MEASURE, fs.memories.average())
    ),
    "feedback is not Hermitian": lambda: fs.HomodyneFeedback(X, DOWN, DOWN),
    "greater than zero": lambda: fs.HomodyneFeedback(X, DOWN, X, efficiency=0),
    "unknown boundary 'sticky'": lambda: fs.ChargeFeedback(
        X, {"a": DOWN}, weights={"a": 1}, window=(0, 1), boundaries="sticky"
    ),
    "narrow it": lambda: fs.ChargeFeedback(X, {"a": DOWN}, weights={"a": 1}, window=(0, 10**9)),
    "only hamiltonian and unmonitored may": lambda: fs.FilteredFeedback(
        X, y * Z, strength=1, bandwidth=1, signal=y
    ),
    "rho0 has trace 2": lambda: fs.numeric.evolve(jump(), {}, sp.eye(2), 1),
    "past the limit of 400": lambda: fs.destroy(10**6),
    "never leave the window": lambda: fs.numeric.first_passage(
        fs.gallery.third_photon().model, {gamma: 1, Omega: 0}, [0, 1]
    ),
}


@pytest.mark.parametrize(("message", "call"), BAD.items(), ids=range(len(BAD)))
def test_bad_input_names_its_cause(message, call):
    with pytest.raises(fs.FeedbackError, match=message):
        call()


@pytest.mark.parametrize(
    "name",
    ["gamma", "lambda", "N", "S", "E", "I", "beta", r"\bar{N}", "e", "pi", "omega", "u", "a b%$}"],
)
def test_awkward_names_stay_plain_symbols(name):
    rate, drive, time = sp.Symbol(name, positive=True), *sp.symbols("g T", positive=True)
    jumps = {"emit": sp.sqrt(rate) * DOWN, "absorb": DOWN.T}
    model = fs.JumpFeedback(
        ATOM.zero, jumps, after={"emit": [fs.Stage(time, hamiltonian=drive * X)]}
    )
    pe, values = fs.steady_state(model).expect(EXCITED), {rate: 2, drive: 1.5, time: 0.4}
    expected = fs.numeric.steady_state(model, values).expect(EXCITED)
    assert name not in map(str, pe.definitions)
    assert close(pe.lambdify(list(values))(*values.values()), expected)
    assert close(fs.read_latex(pe.latex(), list(values)), expected, values)
    scope = {}
    exec(pe.export("numpy", symbols=list(values)), scope)  # noqa: S102
    assert close(scope["f"](*values.values()), expected)


def test_floats_are_the_decimals_that_were_typed():
    model = jump(
        hamiltonian=0.1 * Omega * X,
        jumps={"emit": sp.sqrt(0.3 * gamma) * np.array([[0, 1.0], [0, 0]])},
    )
    assert (
        sp.cancel(
            fs.steady_state(model).expect(EXCITED).expr
            - 4 * Omega**2 / (9 * gamma**2 + 8 * Omega**2)
        )
        == 0
    )


def test_a_unitary_computed_in_floats_is_accepted():
    turn = np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    model = jump(after={"emit": [fs.Stage(1), fs.Pulse(turn)]})
    assert close(fs.steady_state(model).rho, fs.numeric.steady_state(model).rho)


@pytest.mark.parametrize("name", [name for name in fs.gallery.__all__ if name != "Example"])
def test_models_are_immutable_hashable_and_picklable(name):
    model, twin = (getattr(fs.gallery, name)().model for _ in range(2))
    assert len({model, twin, pickle.loads(pickle.dumps(model)), model.subs({})}) == 1
    assert model != model.subs({model.symbols[0]: 0.5})
    with pytest.raises(AttributeError):
        model.dimension = 7
