"""The library leaves the user's process as it was, and stops when it is told to."""

import _thread
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.boundary import public
from tests.systems import BASE, EXCITED, N, close, derived, inversion, population, tau1

x = sp.Symbol("x", positive=True)


def test_sympy_still_knows_its_signs():
    a, b, c = sp.symbols("a b c", positive=True)
    str(fs.ClosedForm(a) / fs.ClosedForm(a + a * b + b * c))
    assert (1 / (a + b * (a + c))).is_positive


def test_no_thread_ever_sees_another_precision():
    seen, done = set(), threading.Event()

    def look():
        while not done.is_set():
            seen.add((mpmath.mp.prec, flint.ctx.prec))
            time.sleep(0)

    def work(digits):
        state = fs.steady_state(inversion())
        direct = fs.numeric.steady_state(inversion(), BASE, digits=digits).expect(EXCITED)
        population().nsolve(0.5, tau1, (0.1, 0.7), BASE, digits=digits)
        assert fs.verify(population(), inversion(), EXCITED, samples=2, prove=False)
        return state.rho.evalf(BASE, digits)[1, 1].real, direct

    before, watcher = (mpmath.mp.prec, flint.ctx.prec), threading.Thread(target=look)
    watcher.start()
    try:
        with ThreadPoolExecutor(3) as pool:
            results = dict(zip((30, 60, 90), pool.map(work, (30, 60, 90))))
    finally:
        done.set()
        watcher.join()
    assert seen == {before}
    for digits, (exact, direct) in results.items():
        assert abs(mpmath.fsub(exact, direct, exact=True)) < 10.0 ** (2 - digits)


def test_results_do_not_depend_on_the_users_precision():
    with mpmath.workprec(12), flint.ctx.workprec(12):
        value = fs.steady_state(inversion()).expect(EXCITED).limit(N, sp.oo) * population()
        value = value.evalf(BASE, 30)
    assert close(value, 0.517446666106 / 2, tolerance=1e-11)


@public
def endless():
    while True:
        pass


def long_factoring():
    fs.ClosedForm(x**720720 - 1).solve(0, x)


def long_optimum():
    example, state = derived("reversal")
    state.expect(example.levels.projector("D")).argmax(example.symbols["tau_c"])


# None of these would end by itself, so the tests need no clock.
@pytest.mark.parametrize("work", [endless, long_factoring, long_optimum])
def test_a_budget_stops_work_that_never_looks_at_it(work):
    derived("reversal")
    with pytest.raises(fs.LimitError, match="time budget"), fs.Budget(seconds=0.5):
        work()


def test_a_budget_works_in_a_thread_and_inside_a_longer_one():
    def work():
        with fs.Budget(seconds=0.2), fs.Budget(seconds=1e6):
            endless()

    with ThreadPoolExecutor(1) as pool, pytest.raises(fs.LimitError, match="0.2 s"):
        pool.submit(work).result()


def test_a_budget_does_not_interrupt_the_users_own_code():
    with fs.Budget(seconds=0.1):
        fs.ClosedForm(x)
        for _ in range(8):
            time.sleep(0.1)
        with pytest.raises(fs.LimitError):
            fs.steady_state(inversion())


def test_ctrl_c_ends_a_long_call_into_flint_and_its_process(monkeypatch):
    children, fork = [], os.fork

    def interrupted():
        if child := fork():
            children.append(child)
            threading.Timer(0.3, _thread.interrupt_main).start()
        return child

    monkeypatch.setattr(os, "fork", interrupted)
    with pytest.raises(KeyboardInterrupt):
        long_factoring()
    with pytest.raises(ProcessLookupError):
        os.kill(children[0], 0)


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        (lambda: population()[0], TypeError),
        (lambda: derived("inversion")[1].rho[5, 5], IndexError),
        (lambda: population().lambdify(3), TypeError),
        (lambda: fs.ClosedForm(x, 3), TypeError),
        (lambda: fs.steady_state(), TypeError),
        (lambda: fs.read_latex("x", 5), Exception),
        (lambda: fs.ClosedForm(sp.Function("f")(x)).evalf({x: 1}), ArithmeticError),
    ],
)
def test_every_error_is_a_feedback_error_of_the_usual_kind(call, kind):
    with pytest.raises(fs.FeedbackError) as raised:
        call()
    assert isinstance(raised.value, kind)
