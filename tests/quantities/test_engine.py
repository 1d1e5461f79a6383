"""The gallery's engine against its renewal cycle, worked out here in NumPy."""

import numpy as np
from scipy.integrate import quad

import feedbacksym as fs
from feedbacksym.cli import main
from tests.numeric.random_models import agree


def by_cycles(gamma, omega, tau, T_h, T_c):
    """A cycle waits in |g>, and then in |e> until an emission or the pulse."""
    temperatures = np.array([T_h, T_c])
    up = gamma / np.expm1(omega / temperatures)
    down = up + gamma
    rise, fall = up.sum(), down.sum()
    pulsed = np.exp(-fall * tau)
    # The mean of the time in |e> and of its square, from the chance of still being there.
    first, second = (
        quad(lambda t, n=n: n * t ** (n - 1) * np.exp(-fall * t), 0, tau)[0] for n in (1, 2)
    )
    length, square = 1 / rise + first, 2 / rise**2 + 2 * first / rise + second
    heat = omega * (up / rise - (1 - pulsed) * down / fall) / length
    power = omega * pulsed / length
    # The variance of work - power × duration in one cycle, per time.
    noise = omega**2 * pulsed - 2 * power * omega * pulsed * (1 / rise + tau) + power**2 * square
    noise, sigma = noise / length, -(heat / temperatures).sum()
    return [*heat, power, sigma, noise, noise * sigma / power**2]


def test_results_in_closed_form_and_in_numbers():
    example, draw = fs.gallery.engine(), np.random.default_rng(0)
    solved = fs.steady_state(example.model)
    exact = [ask(solved) for ask in example.results.values()]
    for unit in (1e-9, 1, 1e9) * 3:
        values = {name: draw.uniform(0.3, 2) * unit for name in example.symbols}
        values["tau"] /= unit**2
        right, state = by_cycles(**values), fs.numeric.steady_state(example.model, values)
        assert agree([ask(state) for ask in example.results.values()], right)
        assert agree([float(form.evalf(values)) for form in exact], right)


def test_the_delay_decides_which_classical_bound_is_passed():
    example = fs.gallery.engine()
    values = {**example.values, example.symbols["tau"]: np.array([0.1, 0.5, 1])}
    fast, typical, slow = fs.numeric.sweep(example.model, example.results["R"], values)
    assert fast < 0 < typical < 2 < slow


def test_the_command_line_verifies_every_result(capsys):
    assert main(["derive", "engine"]) == 0
    assert capsys.readouterr().out.count("Check: right") == 6
