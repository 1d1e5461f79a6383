"""One measurement: ``python -m tests.benchmarks.rungs KIND ARGUMENT`` prints it as JSON.

Imports are done before the clock starts. No formula has been derived yet, so caches are cold.
"""

import tempfile
from pathlib import Path

import numpy as np
import sympy as sp

import feedbacksym as fs
from tests import systems as small
from tests.benchmarks import baselines, systems
from tests.benchmarks.timing import report, timed

for name in ("steady_state", "numeric", "gallery", "Manuscript"):
    getattr(fs, name)


def problem(name):
    if hasattr(systems, name):
        return getattr(systems, name)()
    example = getattr(fs.gallery, name)()
    return example.model, example.levels.projector(example.levels.names[name != "reversal"])


def _point(model):
    """Where the formulas of both sides are compared."""
    return {symbol: sp.Rational(5 + 2 * k, 11) for k, symbol in enumerate(model.symbols)}


def _value(formula, model):
    return complex(formula.subs(_point(model)).evalf(20)).real


def _derived(name):
    model, operator = problem(name)
    form = fs.steady_state(model).expect(operator)
    return model, operator, form, form.body


def derive_unchecked(name):
    return {"seconds": timed(lambda: _derived(name))[1]}


def derive(name):
    (model, operator, form, _), seconds = timed(lambda: _derived(name))
    facts = {
        "seconds": seconds,
        "operations": small.operations(form),
        "names": len(form.definitions),
        "value": float(form.evalf(_point(model))),
    }
    if name == "coupled_qubits":
        top, bottom = (sp.Poly(x, *model.symbols) for x in sp.fraction(form.expr))
        facts["lowest"] = top.gcd(bottom).is_ground
    return {**facts, "verified": fs.verify(form, model, operator, prove=False).ok}


def plain(name):
    model, operator = problem(name)
    formula, seconds = timed(lambda: baselines.plain_sympy(model, operator))
    return {"seconds": seconds, "value": _value(formula, model)}


def solve_den(name):
    model, operator = problem(name)
    system = baselines.real_system(model)
    (state, denominator), seconds = timed(lambda: baselines.solve_den(system))
    # The operator is diagonal, and populations are the same in the real basis.
    total = (sp.Matrix(operator).reshape(1, system.rows) * state.to_Matrix())[0]
    return {"seconds": seconds, "value": _value(total / state.domain.to_sympy(denominator), model)}


def sizes(_):
    from feedbacksym.paper.audit import inversion as paper

    example, found = fs.gallery.inversion(), {}
    p, best = sp.Symbol("p", positive=True), sp.Symbol("tau_1^opt", positive=True)
    known = [*example.model.symbols, p, best]
    duration = sp.count_ops(fs.read_latex(paper.DURATION.partition(r"\quad")[0], known)) + 1
    delay = duration + sp.count_ops(fs.read_latex(paper.DELAY.partition(r"\\")[0], known))
    for name, reference in (("tau_1^opt", duration), ("tau_0^max", delay)):
        found[name] = small.operations(example.results[name].derive(example.model)), reference
    for (name, result), reference in small.references().items():
        example = getattr(fs.gallery, name)()
        form = fs.Quantity(example.results[result]).derive(example.model)
        found[f"{name} {result}"] = small.operations(form), sp.count_ops(reference)
    return found


def chain(count):
    count = int(count)
    weak = {1: np.diag([0.8, 0.6]), -1: np.diag([0.6, 0.8])}

    def instrument(y):
        angle = 0.3 + y / count
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        return {x: [kraus @ turn] for x, kraus in weak.items()}

    def work():
        model = fs.DiscreteFeedback(
            instrument, lambda x, y: min(max(x + y, 0), count - 1), range(count)
        )
        return fs.numeric.steady_state(model).memory_moment(1)

    return {"seconds": timed(work)[1]}


def stages(count):
    count = int(count)

    def work():
        table = {
            k: fs.Stage(
                0.3 + k / count,
                hamiltonian=(1 + k / count) * small.X,
                on={"emit": (k + 2) % count},
                then=(k + 1) % count,
            )
            for k in range(count)
        }
        model = fs.StagedFeedback(small.ATOM.zero, {"emit": small.DOWN}, table)
        return fs.numeric.steady_state(model).expect(small.EXCITED)

    return {"seconds": timed(work)[1]}


def manuscript(size):
    block = (
        "Let $x_{%d} = a + %d$. Then\n\\begin{equation} y_{%d} = \\frac{x_{%d}}{\\sqrt{1 + "
        "a^2}} \\end{equation}\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.tex")
        path.write_text(
            "".join(block % ((k + 10**5,) * 4) for k in range(int(size) // (len(block) + 16)))
        )
        return {
            "seconds": timed(
                lambda: fs.Manuscript(path).equation([sp.Symbol("a")], left="y_{100007}")
            )[1]
        }


def project(size):
    block = (
        "\\begin{align} P_{%d} &= \\half \\abs{g}^2 n(\\omega_1)/2\\gamma u \\approx %d \\\\ "
        "&= \\textcolor{red}{a} \\end{align} where $u = \\cos\\omega t$, for $t > 0$.\n\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.sty").write_text(r"\newcommand\half{\frac12}")
        Path(folder, "one.tex").write_text(
            "".join(block % (k + 10**5, k + 10**5) for k in range(int(size) // (len(block) + 8)))
        )
        path = Path(folder, "main.tex")
        path.write_text(r"\usepackage{physics,mine} \begin{document} \input{one} \end{document}")
        symbols = sp.symbols("a g n gamma omega omega_1 t", positive=True)
        return {"seconds": timed(lambda: fs.Manuscript(path).equations(symbols))[1]}


if __name__ == "__main__":
    report(globals())
