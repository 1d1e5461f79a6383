"""What one would do without feedbacksym."""

import numpy as np
import scipy.linalg
import sympy as sp
from sympy.polys.matrices import DomainMatrix


def superoperators(hamiltonian, jumps, kron=sp.kronecker_product, one=None):
    """The no-jump Liouvillian and the jumps, column-stacked."""
    one = sp.eye(hamiltonian.shape[0]) if one is None else one
    effective = -1j * hamiltonian if isinstance(hamiltonian, np.ndarray) else -sp.I * hamiltonian
    for jump in jumps:
        effective = effective - jump.conjugate().T @ jump / 2
    quiet = kron(one, effective) + kron(effective.conjugate(), one)
    return quiet, [kron(jump.conjugate(), jump) for jump in jumps]


def plain_sympy(model, operator):
    """Ω by ``exp`` and ``inv``, its fixed point by ``LUsolve``, and then ``simplify``."""
    d, jumps = model.dimension, list(model.jumps.values())

    def generators(hamiltonian):
        quiet, gains = superoperators(sp.Matrix(hamiltonian), [*jumps, *model.unmonitored])
        return sum(gains[len(jumps) :], quiet), gains[: len(jumps)]

    off, clicks = generators(model.hamiltonian)
    if any(model.after.values()):
        one = sp.eye(d * d)
        system = -one
        for click, stages in zip(clicks, model.after.values()):
            reached = one
            for stage in stages:
                if hasattr(stage, "operators"):
                    (pulse,) = stage.operators
                    reached = sp.kronecker_product(pulse.conjugate(), pulse) * reached
                    continue
                on = off if stage.hamiltonian is None else generators(stage.hamiltonian)[0]
                step = (on * stage.duration).exp()
                system += on.inv() * (step - one) * reached * click
                reached = step * reached
            system -= off.inv() * reached * click
    else:
        system = sum(clicks, off)
    system = sp.Matrix(system)
    system[0, :] = sp.eye(d).reshape(1, d * d)
    state = system.LUsolve(sp.eye(d * d)[:, 0])
    return sp.simplify((sp.Matrix(operator).reshape(1, d * d) * state)[0])


def real_system(model):
    """The Lindblad steady-state equations in a real basis, the first replaced by the trace."""
    d = model.dimension
    quiet, clicks = superoperators(sp.Matrix(model.hamiltonian), list(model.jumps.values()))
    basis = sp.zeros(d * d)
    for i in range(d):
        for j in range(d):
            basis[i + d * j, i + d * j] = 1 if i <= j else -sp.I
            basis[j + d * i, i + d * j] = 1 if i <= j else sp.I
    system = sp.Matrix(basis.inv() * sum(clicks, quiet) * basis).expand()
    system[0, :] = sp.eye(d).reshape(1, d * d)
    return system


def solve_den(system):
    left, right = DomainMatrix.from_Matrix(system).unify(
        DomainMatrix.from_Matrix(sp.eye(system.rows)[:, 0])
    )
    return left.solve_den(right)


def fixed_point(omega):
    values, vectors = scipy.linalg.eig(omega)
    d = round(len(omega) ** 0.5)
    rho = vectors[:, abs(values - 1).argmin()].reshape(d, d).T
    return rho / rho.trace()


def batched_inversion(*columns):
    """Example 1's P_e at arrays of γ, λ, N, τ0, τ1 and perhaps Δ. The superoperators are built
    once, and ``expm`` and ``solve`` take all the points in each call."""
    gamma, lam, occupation, delay, drive, *detuning = (x[:, None, None] for x in columns)
    down, one = np.array([[0, 1], [0, 0]], complex), np.eye(2)
    (fall, (emit,)), (rise, (absorb,)) = (
        superoperators(0 * down, [x], np.kron, one) for x in (down, down.T)
    )
    turn, shift = (
        superoperators(x, [], np.kron, one)[0] for x in (down + down.T, np.diag([-0.5, 0.5]))
    )
    out, back = gamma * (occupation + 1), gamma * occupation
    off = sum((x * shift for x in detuning), out * fall + back * rise)
    on, emit, absorb = off + lam * turn, out * emit, back * absorb
    driven = (np.eye(4) - scipy.linalg.expm(drive * on)) @ scipy.linalg.expm(delay * off) @ emit
    system = np.linalg.solve(off, driven - emit - absorb) - np.linalg.solve(on, driven) - np.eye(4)
    system[:, 0] = one.ravel()
    return np.linalg.solve(system, np.eye(4)[None, :, :1])[:, 3, 0].real


def cavity_arrays(model):
    (stage,) = model.after["leak"]
    operators = (model.hamiltonian, stage.hamiltonian, model.jumps["leak"], *model.unmonitored)
    return *(np.array(x, complex) for x in operators), float(stage.duration)


def dense_omega(base, driven, leak, hidden, duration):
    one = np.eye(len(base))
    off, (click, missed) = superoperators(base, [leak, hidden], np.kron, one)
    on = superoperators(driven, [leak, hidden], np.kron, one)[0] + missed
    reached = scipy.linalg.expm(duration * on) @ click
    return fixed_point(
        np.linalg.solve(on, reached - click) - np.linalg.solve(off + missed, reached)
    )


def mcsolve(base, driven, leak, hidden, duration):
    """Trajectories until the photon number's standard error is 1%."""
    import qutip

    def drive(time, clicks):
        last = max((when for when, channel in clicks if channel == 0), default=-np.inf)
        return float(time - last < duration)

    base, driven, leak, hidden = (qutip.Qobj(x).to("csr") for x in (base, driven, leak, hidden))
    hamiltonian = qutip.QobjEvo(
        [base, [driven - base, drive]], args={"clicks": qutip.MCSolver.CollapseFeedback()}
    )
    solver = qutip.MCSolver(
        hamiltonian, [leak, hidden], options={"progress_bar": False, "keep_runs_results": True}
    )
    means = []
    while len(means) < 16 or np.std(means, ddof=1) / np.sqrt(len(means)) > 0.01 * np.mean(means):
        start, times = qutip.basis(base.shape[0], 0), np.linspace(0, 200, 401)
        result = solver.run(start, times, 8, e_ops=[leak.dag() * leak], seeds=len(means))
        means += list(np.array(result.runs_expect[0])[:, 40:].real.mean(axis=1))
    return np.mean(means)
