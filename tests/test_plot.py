import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import feedbacksym as fs
from tests.systems import BASE, EXCITED, inversion, population, tau1


def test_markers_lie_on_the_curve_only_if_the_formula_is_right():
    for scale, fits in ((1, True), (1.1, False)):
        ax = Figure().add_subplot()
        assert (
            fs.plot.curve(
                population() * scale,
                tau1,
                np.linspace(0, 2, 21),
                BASE,
                check=(inversion(), EXCITED),
                ax=ax,
            )
            is ax
        )
        line, markers = ax.lines
        assert (
            np.allclose(np.interp(markers.get_xdata(), *line.get_data()), markers.get_ydata())
            == fits
        )


def test_the_timeline_has_the_stages_at_their_times():
    bars = fs.plot.timeline(inversion(), BASE, ax=Figure().add_subplot()).patches
    assert [bar.get_x() for bar in bars[:3]] == pytest.approx([0, 0.2, 0.9])


def test_an_odd_name_does_not_break_the_drawing():
    odd, figure = sp.Symbol("a$b^{", positive=True), Figure()
    ax = fs.plot.curve(odd**2, odd, [1, 2], ax=figure.add_subplot())
    figure.draw_without_rendering()
    assert ax.lines[0].get_ydata().tolist() == [1, 4]


def test_the_graph_has_each_stage_and_each_edge():
    model, figure = fs.gallery.measure_then_act().model, Figure()
    ax = fs.plot.graph(model, ax=figure.add_subplot())
    figure.draw_without_rendering()
    texts = [text.get_text().split("\n")[0] for text in ax.texts if text.get_text()]
    assert sorted(texts) == sorted([*model.stages, *["emit"] * 3, *["outcome"] * 2])
    assert len(fs.plot.timeline(model, ax=Figure().add_subplot()).texts) == len(ax.texts)
