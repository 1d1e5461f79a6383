import pytest
import sympy as sp

import feedbacksym as fs
from tests.systems import close, derived

ROWS = {
    0.5: (0.24648919, 0.74873646, 3.6672625128, 70.9721833, 4.277207, 0.5146552926),
    2: (0.69395022, 0.29257833, 1.2996964156, 12.1824607, 6.211925, 0.6349976130),
    4.2: (0.93670013, 0.04511066, 0.9625925358, 2.5489010, 1.750857, 0.8528744016),
    None: (0.88011655, 0.10279357, 1.0245121603, 4.6346592, 3.415537),
}
EXAMPLE = fs.gallery.reversal()
CATCH, THETA, PHI = (EXAMPLE.symbols[name] for name in ("tau_c", "theta", "phi"))


def columns(state):
    populations = [state.expect(EXAMPLE.levels.projector(level)) for level in "GD"]
    moments = [state.waiting_moment(1), state.waiting_moment(2)]
    return [*populations, *moments, state.fano(), state.conditional("emit", CATCH)[0, 0]]


def row_values(catch):
    return {**EXAMPLE.values, **({THETA: 0} if catch is None else {CATCH: catch})}


def test_closed_forms_with_every_symbol():
    forms = columns(derived("reversal")[1])
    assert forms[0].free_symbols == set(EXAMPLE.model.symbols)
    for catch, row in ROWS.items():
        assert [
            float(form.evalf(row_values(catch))) for form in forms[: len(row)]
        ] == pytest.approx(row, rel=3e-7)


@pytest.mark.parametrize(("catch", "row"), ROWS.items())
def test_direct_solves(catch, row):
    found = columns(fs.numeric.steady_state(EXAMPLE.model, row_values(catch)))
    assert found[: len(row)] == pytest.approx(row, rel=3e-7)


def test_best_pulse_angles_beat_a_search():
    caught = derived("reversal")[1].conditional("emit", CATCH)[0, 0]
    theta = caught.argmax(THETA)
    tuned = {**EXAMPLE.values, THETA: theta.evalf(EXAMPLE.values)}
    found = fs.numeric.maximize(
        EXAMPLE.model,
        lambda s: s.conditional("emit", CATCH)[0, 0].real,
        {THETA: (0, 3), PHI: (0, 6)},
        EXAMPLE.values,
    )
    assert close(caught, found.value, tuned)
    assert close(caught.argmax(PHI), sp.pi / 2, tuned)
    assert found.point[PHI] == pytest.approx(float(sp.pi / 2), abs=1e-4)


def test_calculus_passes_through_abbreviations_and_root_sums():
    state, ground = derived("reversal")[1], EXAMPLE.levels.projector("G")
    form = state.expect(ground)
    for symbol in (CATCH, EXAMPLE.symbols["gamma_B"]):
        slope = fs.Quantity(ground).diff(symbol)
        assert fs.verify(
            form.diff(symbol), EXAMPLE.model, slope, samples=3, ranges=EXAMPLE.ranges, prove=False
        )
    assert close(form.limit(CATCH, sp.oo), ROWS[None][0], EXAMPLE.values, 1e-8)
    assert close(form.subs(EXAMPLE.values), ROWS[4.2][0], tolerance=1e-8)
    assert close(form.series(CATCH, 0, 2), form, {**EXAMPLE.values, CATCH: 1e-6})
    direct = fs.numeric.steady_state(EXAMPLE.model, EXAMPLE.values)
    assert close(state.waiting_time(5), direct.waiting_time(5), EXAMPLE.values)


def test_drive_off():
    example = fs.gallery.reversal_drive_off()
    quantity = example.results["P_G^off"]
    direct = quantity(fs.numeric.steady_state(example.model, example.values))
    assert close(fs.Quantity(quantity).derive(example.model), direct, example.values)
    assert not close(direct, ROWS[4.2][-1], tolerance=1e-3)
