"""One numeric measurement: ``python -m tests.benchmarks.numeric_rungs KIND ARGUMENT``."""

from functools import partial
from unittest import mock

import numpy as np
import scipy.sparse.linalg
import sympy as sp

import feedbacksym as fs
from feedbacksym.forms import compiled as compiling
from tests import systems as small
from tests.benchmarks import baselines
from tests.benchmarks.timing import best, report, timed

_ = fs.numeric, fs.gallery
CAVITY = {"g": 1.0, "E": 0.6, "kappa": 1.0, "gamma": 0.25, "Delta": -0.3}
TIMES = np.linspace(0, 20, 500)
FREQUENCIES = np.linspace(-8, 8, 1000)
INPUTS = ("qutip", "numpy", "sympy", "symbols")
SAMPLE = 2000  # points whose values are compared
COUNTS = {
    "inversion": 10**6,
    "detuned": 10**5,
    "slope": 10**5,
    "thermostat": 10**6,
    "shaped": 10**4,
}


def _form(name):
    """With its base point."""
    if name == "thermostat":
        example = fs.gallery.filtered_thermostat()
        form = fs.Quantity(example.results["P_wrong"]).derive(example.model)
        return form, dict.fromkeys(sorted(form.free_symbols, key=str), 1)
    if name == "shaped":
        drive = small.lam * sp.sin(sp.pi * small.t / small.tau1) * small.X
        equal = {
            "emit": sp.sqrt(small.gamma) * small.DOWN,
            "absorb": sp.sqrt(small.gamma) * small.DOWN.T,
        }
        stages = [fs.Stage(small.tau1, hamiltonian=drive, jumps=equal, clock=small.t)]
        model = fs.JumpFeedback(
            small.ATOM.zero, {"emit": small.EMIT, "absorb": small.ABSORB}, after={"emit": stages}
        )
        return fs.steady_state(model).expect(small.EXCITED), {
            k: small.BASE[k] for k in model.symbols
        }
    example, state = small.derived("inversion" if name == "inversion" else "detuned_inversion")
    form = state.expect(small.EXCITED)
    return form.diff(small.lam) if name == "slope" else form, example.values


def _points(base, decades, count):
    """The first ones are the same for any count."""
    centre = np.array(list(base.values()), float) if decades < 6 else 1
    spread = np.random.default_rng(0).uniform(-decades / 2, decades / 2, (count, len(base)))
    return np.ascontiguousarray((centre * 10**spread).T)


def _case(case):
    name, decades = case.split(",")
    form, base = _form(name)
    return form, list(base), _points(base, float(decades), COUNTS[name])


def compiled(case):
    form, symbols, points = _case(case)
    function = form.lambdify(symbols)
    with mock.patch.object(compiling, "evaluate", wraps=compiling.evaluate) as balls:
        values, seconds = best(lambda: (balls.reset_mock(), function(*points))[1])
    checked = points.T[: 20 if form.expr.has(sp.Integral) else 500]
    exact = np.array([float(form.evalf(dict(zip(symbols, map(sp.Rational, x))))) for x in checked])
    return {
        "seconds": seconds,
        "error": (abs(values[: len(exact)] - exact) / (abs(exact) + 1e-300)).max(),
        "balls": balls.call_count,
        "count": len(values),
        "sample": values[:SAMPLE],
    }


def batched(case):
    """Its time is scaled up from 20,000 points."""
    points = _case(case)[2]
    values, seconds = best(lambda: baselines.batched_inversion(*points[:, :20_000]))
    return {"seconds": seconds * points.shape[1] / len(values), "sample": values[:SAMPLE]}


def lambdified(case):
    """In complex numbers if a root can be that of a negative number."""
    form, symbols, points = _case(case)
    function = sp.lambdify(symbols, form.expr, ["scipy", "numpy"], cse=True)
    roots = (x.base for x in form.expr.atoms(sp.Pow) if not x.exp.is_Integer)
    points = points if all(x.is_nonnegative for x in roots) else points.astype(complex)
    with np.errstate(all="ignore"):
        values, seconds = best(lambda: function(*points))
    return {"seconds": seconds, "sample": values[:SAMPLE].real}


def sweep(case):
    asked, count = case.split(",")
    values = dict(zip(small.BASE, _points(small.BASE, 1, int(count))))
    quantity = small.EXCITED if asked == "operator" else lambda state: state.expect(small.EXCITED)
    found, seconds = best(
        lambda model: fs.numeric.sweep(model, quantity, values), lambda: [small.inversion()]
    )
    return {"seconds": seconds, "value": found}


def batched_sweep(count):
    points = _points(small.BASE, 1, int(count))
    found, seconds = best(lambda: baselines.batched_inversion(*points))
    return {"seconds": seconds, "value": found}


def _cavity(dimension, given="qutip"):
    """A driven Jaynes-Cummings model: H, its jumps, the photon number, a start, and any values."""
    photons, p = int(dimension) // 2, CAVITY
    if given in ("qutip", "numpy"):
        import qutip

        a, down = qutip.destroy(photons) & qutip.qeye(2), qutip.qeye(photons) & qutip.destroy(2)
        start, raised, up, root = qutip.basis([photons, 2], [0, 1]), a.dag(), down.dag(), np.sqrt
    else:
        cavity, root = fs.Levels(*range(photons)), sp.sqrt
        a, down = (
            fs.tensor(fs.destroy(photons), small.ATOM.identity),
            fs.tensor(cavity.identity, small.DOWN),
        )
        start, raised, up = fs.tensor(cavity.ket(0), small.ATOM.ket("e")), a.T, down.T
    if given == "symbols":
        p = {
            k: sp.Symbol(k, positive=True) if x > 0 else sp.Symbol(k, real=True)
            for k, x in p.items()
        }
    hamiltonian = (
        p["Delta"] * raised * a + p["g"] * (raised * down + up * a) + p["E"] * (a + raised)
    )
    parts = [hamiltonian, root(p["kappa"]) * a, root(p["gamma"]) * down, raised * a, start]
    return *(
        [x.full() for x in parts] if given == "numpy" else parts
    ), CAVITY if given == "symbols" else None


def _reference_curve(dimension):
    """By SciPy's ``expm_multiply``, without the 0 at the start."""
    import qutip

    hamiltonian, leak, decay, number, start, _ = _cavity(dimension)
    generator = qutip.liouvillian(hamiltonian, [leak, decay]).to("csr").data_as("csr_matrix")
    states = scipy.sparse.linalg.expm_multiply(
        generator, start.proj().full().T.ravel(), 0, TIMES[-1], len(TIMES)
    )
    return (states @ number.full().ravel()).real[1:]


def _from_each_input(dimension, solve, reference):
    """Timed from the operators to the answer, so with the building of the model."""

    def work(hamiltonian, leak, decay, number, start, values):
        model = fs.JumpFeedback(hamiltonian, {"leak": leak, "decay": decay})
        return solve(model, values, start, number)

    facts = {}
    for given in INPUTS:
        value, seconds = best(work, lambda: _cavity(dimension, given))  # noqa: B023
        facts[given] = {
            "seconds": seconds,
            "value": value,
            "error": np.max(abs(value / reference - 1)),
        }
    return facts


def evolve(dimension):
    def solve(model, values, start, number):
        return fs.numeric.evolve(model, values, start, TIMES).expect(number)[1:]

    return _from_each_input(dimension, solve, _reference_curve(dimension))


def mesolve(dimension):
    """The fastest of its methods, each at the loosest tolerance that gives our promised 1e-8."""
    import qutip

    (hamiltonian, *jumps, number, start, _), right = _cavity(dimension), _reference_curve(dimension)

    def curve(method, digits):
        options = {
            "method": method,
            "rtol": 10.0**-digits,
            "atol": 10.0 ** -(digits + 2),
            "nsteps": 10**6,
        }
        return qutip.mesolve(
            hamiltonian, start, TIMES, jumps, e_ops=[number], options=options
        ).expect[0][1:]

    def measured(method):
        digits = next(k for k in range(5, 14) if abs(curve(method, k) / right - 1).max() < 1e-8)
        value, seconds = best(lambda: curve(method, digits))
        return {
            "seconds": seconds,
            "value": value,
            "error": abs(value / right - 1).max(),
            "method": method,
        }

    methods = {"adams", "vern7", "tsit5"} & set(qutip.MESolver.avail_integrators())
    return min(map(measured, methods), key=lambda facts: facts["seconds"])


def _qutip_photons(hamiltonian, leak, decay, number, *_):
    import qutip

    return qutip.expect(number, qutip.steadystate(hamiltonian, [leak, decay]))


def steady(dimension):
    def solve(model, values, _, number):
        return fs.numeric.steady_state(model, values).expect(number)

    return _from_each_input(dimension, solve, _qutip_photons(*_cavity(dimension)))


def whole_state(dimension):
    def work(hamiltonian, leak, decay, number, *_):
        rho = fs.numeric.steady_state(fs.JumpFeedback(hamiltonian, {0: leak, 1: decay})).rho
        return np.trace(number.full() @ rho).real

    value, seconds = best(work, lambda: _cavity(dimension))
    return {"seconds": seconds, "value": value}


def steadystate(dimension):
    value, seconds = best(_qutip_photons, lambda: _cavity(dimension))
    return {"seconds": seconds, "value": value}


def _qutip_spectrum(solver, omegas, hamiltonian, leak, decay, *_):
    import qutip

    return qutip.spectrum(hamiltonian, omegas, [leak, decay], leak.dag(), leak, solver=solver)


def _reference_spectrum(dimension):
    """By one sparse solve for each frequency, of a generator that QuTiP builds."""
    import qutip

    hamiltonian, leak, decay, *_ = _cavity(dimension)
    generator = qutip.liouvillian(hamiltonian, [leak, decay]).to("csr").data_as("csr_matrix")
    rho = qutip.steadystate(hamiltonian, [leak, decay])
    change = leak - qutip.expect(leak, rho)
    start, row = (change * rho).full().T.ravel(), change.dag().full().ravel()
    one = scipy.sparse.identity(len(start))
    solved = (scipy.sparse.linalg.spsolve(1j * w * one - generator, start) for w in FREQUENCIES)
    return np.array([2 * (row @ x).real for x in solved])


def emission(dimension):
    def solve(model, values, *_):
        state = fs.numeric.steady_state(model, values)
        return state.emission_spectrum(model.jumps["leak"], FREQUENCIES)

    return _from_each_input(dimension, solve, _reference_spectrum(dimension))


def qutip_spectrum(dimension):
    """The fastest of its solvers. Those that take one frequency at a time are timed on every
    250th and on none, and the difference is scaled up."""
    right = _reference_spectrum(dimension)

    def run(solver, omegas):
        return best(partial(_qutip_spectrum, solver, omegas), lambda: _cavity(dimension))

    def measured(solver, stride):
        value, seconds = run(solver, FREQUENCIES[::stride])
        if stride > 1:
            seconds += (seconds - run(solver, FREQUENCIES[:0])[1]) * (stride - 1)
        error = abs(value / right[::stride] - 1).max()
        return {"seconds": seconds, "error": error, "method": solver}

    found = measured("es", 1), measured("solve", 250), measured("pi", 250)
    return min(found, key=lambda facts: facts["seconds"])


def sparse(dimension):
    def work(model, photons):
        return fs.numeric.steady_state(model).expect(photons)

    value, seconds = best(work, lambda: small.cavity(int(dimension) // 2))
    return {"seconds": seconds, "value": value}


def dense(dimension):
    model, photons = small.cavity(int(dimension) // 2)
    rho, seconds = best(baselines.dense_omega, lambda: baselines.cavity_arrays(model))
    return {"seconds": seconds, "value": np.trace(np.array(photons, complex) @ rho).real}


def trajectories(dimension):
    import qutip  # noqa: F401

    arrays = baselines.cavity_arrays(small.cavity(int(dimension) // 2)[0])
    value, seconds = timed(lambda: baselines.mcsolve(*arrays))
    return {"seconds": seconds, "value": value}


if __name__ == "__main__":
    report(globals())
