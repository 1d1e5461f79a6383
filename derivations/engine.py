"""Heat, work, entropy production and the uncertainty ratio of a qubit engine under feedback."""

import sympy as sp
from page import report

import feedbacksym as fs

example = fs.gallery.engine()
model, results = example.model, example.results
omega, tau, hot, cold = (example.symbols[x] for x in ("omega", "tau", "T_h", "T_c"))
state = fs.steady_state(model)
J_h, J_c, P, sigma, D = (results[x](state) for x in ("J_h", "J_c", "P", "sigma", "D"))


def same(one, other):
    return sp.cancel((one - other).expr) == 0


assert same(P, J_h + J_c)
assert same((sigma + P / hot).subs({cold: hot}), 0)
assert same((D - omega * P).subs({tau: 0}), 0)

plain = fs.steady_state(fs.JumpFeedback(model.hamiltonian, model.jumps))
heat = {"in h": omega, "out h": -omega}
conducted = results["J_h"](plain)
classical = plain.noise(heat) * results["sigma"](plain) / conducted**2
assert same(J_h.limit(tau, sp.oo), conducted) and same(P.limit(tau, sp.oo), 0)
assert same(classical.limit(cold, hot), 2)


def shown(name, form):
    """In the occupations, which the report has defined."""
    others = {x: value for x, value in form.definitions.items() if x.name not in ("n_h", "n_c")}
    return f"{name} = {sp.latex(form.body.xreplace(others))}"


def row(delay):
    direct = fs.numeric.steady_state(model, {**example.values, tau: delay})
    return " & ".join([f"${delay}$", *(f"${x(direct):.3f}$" for x in results.values())]) + r" \\"


SETTING = r"""\subsection*{The machine}
A qubit exchanges quanta with a hot and a cold bath, and every jump is detected. If an absorption
is followed by a time $\tau$ with no emission, a $\pi$ pulse returns the qubit to $|g\rangle$, and
the controller gains the work $\omega$. With $\mathcal{D}[L]\rho = L\rho L^\dagger -
\{L^\dagger L, \rho\}/2$, the heat current from bath $a$ into the qubit, the entropy production in
the baths and the uncertainty ratio are
\[ J_a = \mathrm{Tr}\bigl[H (\mathcal{D}[L_{\text{in}\,a}] + \mathcal{D}[L_{\text{out}\,a}])
\rho\bigr], \qquad \sigma = -\frac{J_h}{T_h} - \frac{J_c}{T_c}, \qquad R = \frac{D\sigma}{P^2}. \]
Here $k_B = 1$, $P$ is the mean of the work $W$ per time, and $D = \mathrm{d}\,\mathrm{Var}(W) /
\mathrm{d}t$. Every quantum that came in and did not go out again was taken by a pulse, but for one
at most. So $W$ is counted with the weight $\omega$ for an absorption and $-\omega$ for an emission.
A classical Markov machine without feedback has $\sigma \geq 0$, and $R \geq 2$ for any current.

What is not counted is the controller's own cost: detecting the jumps, running the clock, and
erasing the record. The pulse takes no time and so exchanges no heat. Thus $\sigma$ is only the
baths' part of the entropy production, and the second law asks the controller to produce at least
$-\sigma$.
"""
point = ", ".join(f"${sp.latex(k)} = {x}$" for k, x in example.values.items() if k != tau)
rows = "\n".join(map(row, (0, 0.2, 0.4, 0.5, 0.6, 1)))
LIMITS = rf"""\subsection*{{Limits}}
Each identity below was checked exactly.

\textbf{{First law.}} The counted power and the flows agree: $P = J_h + J_c$.

\textbf{{Equal temperatures.}} At $T_h = T_c = T$, $\sigma = -P/T < 0$. The machine draws work from
one temperature, as Maxwell's demon does.

\textbf{{No delay.}} At $\tau = 0$ every absorption is harvested, and $D = \omega P$: the pulses are
a Poisson process.

\textbf{{No feedback.}} As $\tau \to \infty$, $P \to 0$, and the heat current tends to that of the
same qubit with no pulses,
\[ {shown("J_0", conducted)}. \]
The uncertainty ratio of this current is
\[ {shown("R_0", classical)}. \]
It tends to the classical bound 2 as $T_c \to T_h$, and is
{float(classical.evalf(example.values)):.3f} at the temperatures below.
\subsection*{{The price of a delay}}
Direct solves at {point} show three regimes. A fast controller lowers the entropy of the
baths. A slower one leaves $\sigma > 0$, and still delivers work more steadily than a classical
machine could, with $R < 2$. A slow one mostly lets heat leak from the hot bath to the cold.

\begin{{tabular}}{{@{{}}rrrrrrr@{{}}}}
$\tau$ & $J_h$ & $J_c$ & $P$ & $\sigma$ & $D$ & $R$ \\ \hline
{rows}
\end{{tabular}}
"""
document = report(example)
for place, text in ((r"\subsection*{Model}", SETTING), (r"\end{document}", LIMITS)):
    assert document.count(place) == 1
    document = document.replace(place, text + place)
