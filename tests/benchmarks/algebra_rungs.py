"""Rungs beyond two levels: ``python -m tests.benchmarks.algebra_rungs KIND ARGUMENT``."""

import sympy as sp

import feedbacksym as fs
from tests import hand_forms
from tests.benchmarks import systems
from tests.benchmarks.timing import best, report, timed
from tests.symbolic.test_random_protocols import VALUES, protocol
from tests.systems import close, operations


def problem(name):
    """A model, a population, and the point at which both sides give its value."""
    model, *_, operator = getattr(systems, name, hand_forms.lambda_system)()
    return model, operator, {s: sp.Rational(5 + 2 * k, 11) for k, s in enumerate(model.symbols)}


def _population(model, operator, point):
    form = fs.steady_state(model).expect(operator)
    return form, float(form.evalf(point))


def exact(name):
    (_, value), seconds = best(_population, lambda: problem(name))
    return {"seconds": seconds, "value": value}


def printed(name):
    def prepare():
        return _population(*problem(name))[:1]

    form, seconds = best(lambda form: (form, form.latex())[0], prepare)
    return {"seconds": seconds, "operations": operations(form)}


def by_hand(_):
    return {name: [operations(derive()), size] for name, (derive, size) in hand_forms.ROWS.items()}


def random_protocols(count):
    """Seeds 0, 1, 2, ..., each with 3 and with 4 levels. Those without one steady state count."""
    times, wrong = [], 0
    for model in (protocol(seed, d) for seed in range(int(count) // 2) for d in (3, 4)):

        def work(model=model):
            try:
                with fs.Budget(seconds=60):
                    return fs.steady_state(model).rho.evalf(VALUES)
            except (fs.SteadyStateError, fs.LimitError):
                return None

        rho, seconds = timed(work)
        times.append(seconds)
        try:
            direct = fs.numeric.steady_state(model, VALUES).rho
        except fs.SteadyStateError:
            direct = None
        wrong += rho is not direct and (rho is None or direct is None or not close(rho, direct))
    return {"seconds": max(times), "median": sorted(times)[len(times) // 2], "wrong": wrong}


if __name__ == "__main__":
    report(globals())
