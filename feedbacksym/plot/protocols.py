"""Pictures of a protocol: along the time since a detection, or as a graph of stages."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from matplotlib.text import Text

from ..boundary import public
from ..errors import LimitError
from ..models import Model, checks
from ..models.model import lower_stages
from ..problems import Graph, Node
from .canvas import axes_of, maths, plain

_MOST_DRAWN = 24
_CHANGED, _SAME = "#9ecae1", "0.9"


def _changes(graph: Graph, node: Node) -> str:
    now, base = node.running, graph.base or node.running
    shares = [[channel.efficiency for channel in x.channels] for x in (now, base)]
    differs = now.hamiltonian != base.hamiltonian, now.jumps != base.jumps, shares[0] != shares[1]
    return ", ".join(name for name, new in zip(("$H$", "$L$", r"$\eta$"), differs) if new)


@public
def timeline(model: Model, values: checks.Given = None, *, ax: Axes | None = None) -> Axes:
    """A JumpFeedback: one row for each channel, with its stages as bars and its pulses as arrows.
    A StagedFeedback has no single time line, and is drawn by ``graph``.

    >>> example = fs.gallery.inversion()
    >>> [text.get_text() for text in fs.plot.timeline(example.model, example.values).texts][:2]
    ['wait\\n$\\\\tau_{0}$', 'new $H$\\n$\\\\tau_{1}$']
    """
    stages = lower_stages(model)
    if stages.remembers == "stage":
        return graph(model, ax=ax)
    point = checks.as_point(values, {s for x in stages.nodes for s in x.duration.free_symbols})
    rows = [[stages.nodes[k] for k in nodes[1:]] for nodes in stages.memories.values()]
    lengths = {node.duration: float(node.duration.xreplace(point)) for node in stages.nodes}
    finite = (sum(lengths[node.duration] for node in nodes[:-1]) for nodes in rows)
    edge, ax = 1.4 * max(finite, default=0) or 1.0, axes_of(ax)
    for row, nodes in enumerate(rows):
        now = 0.0
        for node in nodes:
            if node.setting is None:
                arrow = {"arrowstyle": "->", "color": "C3"}
                ax.annotate(
                    "pulse",
                    (now, row - 0.25),
                    (now, row - 0.45),
                    ha="center",
                    color="C3",
                    fontsize="small",
                    arrowprops=arrow,
                    annotation_clip=False,
                )
                continue
            width, changed = min(lengths[node.duration], edge - now), _changes(stages, node)
            text, color = ("base", "white") if node.is_waiting else ("wait", _SAME)
            if changed:
                text, color = f"new {changed}", _CHANGED
            text += f"\n{maths(node.duration.name)}" if node.duration.is_Symbol else ""
            ax.barh(row, width, 0.5, now, color=color, edgecolor="black", linewidth=0.6)
            ax.text(now + width / 2, row, text, ha="center", va="center", fontsize="small")
            now += width
    ax.set_yticks(range(len(rows)), [f"after {plain(label)}" for label in stages.memories])
    ax.set(xlim=(0, edge), ylim=(len(rows) - 0.5, -0.65), xlabel=r"time since the detection $\tau$")
    return ax


def _outcomes(stages: Graph, position: int, mark: str = "") -> Iterator[tuple[int, str]]:
    """The stages that follow through nodes that are none, and what acts on the way."""
    node = stages.nodes[position]
    if node.setting is not None:
        yield position, mark
        return
    yield from _branches(stages, node, mark)


def _branches(stages: Graph, node: Node, mark: str = "") -> Iterator[tuple[int, str]]:
    for target, kraus in node.then:
        acts = "outcome" if len(node.then) > 1 else "pulse"
        yield from _outcomes(stages, target, acts if kraus else mark)


def _edges(stages: Graph) -> dict[tuple[int, int, bool], list[str]]:
    """The captions of the arrows, by their ends and by whether a detection causes them."""
    edges = defaultdict(list)
    for position, node in enumerate(stages.nodes):
        for label, target in node.on.items():
            for end, mark in _outcomes(stages, target):
                edges[position, end, True].append(plain(label) + f" + {mark}" * bool(mark))
        for end, mark in _branches(stages, node) if node.setting else ():
            edges[position, end, False].append(mark)
    return edges


def _caption(stages: Graph, node: Node) -> str:
    name = plain(node.name)
    if stages.remembers == "detection":
        name = "until a detection" if node.is_waiting else f"after {name}"
    length = node.duration
    time = f"{float(length):.3g}" if length.is_Rational else maths(sp.latex(length))
    changed = _changes(stages, node)
    return (
        f"{name}\n{maths(length.name) if length.is_Symbol else time}"
        + f", new {changed}" * bool(changed)
    )


def _arrow(ax: Axes, boxes: tuple[Text, Text], bend: float, caption: str, is_click: bool) -> None:
    start, end = (np.array(box.get_position()) for box in boxes)
    color = "C3" if is_click else "black"
    style = {"color": color, "linestyle": "-" if is_click else "--", "linewidth": 0.9}
    if boxes[0] is boxes[1]:
        # A loop, above or below its box and turned away from the others.
        out = np.array([0, 1.0 if (start[1] >= -1e-9) == (bend < 0.3) else -1.0])
        side, foot = np.array([0.22, 0]), start + 0.17 * out
        corners = [
            foot - side / 3,
            foot - side + 0.36 * out,
            foot + side + 0.36 * out,
            foot + side / 3,
        ]
        path = Path(corners, [Path.MOVETO, *[Path.CURVE4] * 3])
        ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9)).set(**style)
        place = foot + 0.36 * out
    else:
        ends = {"patchA": boxes[0].get_bbox_patch(), "patchB": boxes[1].get_bbox_patch()}
        shape = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", **ends, **style}
        ax.annotate("", tuple(end), tuple(start), arrowprops=shape, zorder=4)
        place = (start + end) / 2 + bend / 2 * (end - start)[::-1] * [1, -1]
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6}
    ax.text(
        place[0],
        place[1],
        caption,
        ha="center",
        va="center",
        color=color,
        fontsize="x-small",
        bbox=backing,
        zorder=5,
    )


@public
def graph(model: Model, *, ax: Axes | None = None) -> Axes:
    """The stages of a StagedFeedback or a JumpFeedback as boxes, each with its duration and what it
    changes. A solid arrow is a detection, and a dashed one the end of a stage. The start is bold.

    >>> ax = fs.plot.graph(fs.gallery.pulse_train().model)
    >>> ax.texts[0].get_text()
    'wait\\n$T$'
    """
    stages = lower_stages(model)
    drawn = [position for position, node in enumerate(stages.nodes) if node.setting]
    if len(drawn) > _MOST_DRAWN:
        raise LimitError(f"model has {len(drawn)} stages, but only {_MOST_DRAWN} can be drawn.")
    # On a circle no arrow passes through a box, whatever the edges are.
    radius = max(1.0, len(drawn) / 4.5) * (len(drawn) > 1)
    angles = np.pi * (1 - 2 * np.arange(len(drawn)) / len(drawn))
    places = radius * np.c_[1.25 * np.cos(angles), np.sin(angles)]
    low, high = places.min(axis=0) - 0.7, places.max(axis=0) + 0.7
    ax, boxes = axes_of(ax, tuple(1.25 * (high - low))), {}
    for position, (x, y) in zip(drawn, places):
        node, width = stages.nodes[position], 1.8 if position == stages.first else 0.6
        color = _CHANGED if _changes(stages, node) else _SAME
        frame = {"boxstyle": "round", "facecolor": color, "linewidth": width}
        caption = _caption(stages, node)
        boxes[position] = ax.text(
            x, y, caption, ha="center", va="center", fontsize="small", bbox=frame
        )
    edges = _edges(stages)
    for (start, end, is_click), captions in edges.items():
        bend = 0.36 if is_click and (start, end, False) in edges else 0.17
        _arrow(ax, (boxes[start], boxes[end]), bend, ", ".join(filter(None, captions)), is_click)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return ax
