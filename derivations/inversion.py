"""Example 1: population inversion by a drive that follows each emission."""

import sympy as sp

import feedbacksym as fs

gamma, lam, N, tau0, tau1 = sp.symbols("gamma lambda Nbar tau_0 tau_1", positive=True)
atom = fs.Levels("g", "e")
model = fs.JumpFeedback(
    atom.zero,
    jumps={
        "emit": sp.sqrt(gamma * (N + 1)) * atom.transition("e", "g"),
        "absorb": sp.sqrt(gamma * N) * atom.transition("g", "e"),
    },
    after={"emit": [fs.Stage(tau0), fs.Stage(tau1, hamiltonian=lam * atom.pauli("x"))]},
)

population = fs.Quantity(atom.projector("e"))
best = population.argmax(tau1)
cold = population.subs({tau1: best}).limit(N, 0)
results = {
    "P_e": population,
    "tau_1^opt": best,
    r"\lim_{\bar{N} \to 0} P_e": cold,
    "tau_0^max": cold.solve(sp.Rational(1, 2), tau0),
}
report = fs.Report(model, results, title="Population inversion", levels=atom)
assert report.ok
document = report.latex()
