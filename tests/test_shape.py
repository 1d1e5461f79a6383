"""The package keeps its shape: what is released stays, and each folder keeps to its job."""

import ast
import inspect
import re
import typing
from pathlib import Path

import pytest

import feedbacksym as fs
from feedbacksym import models
from tests.stored.models import VALUES
from tests.stored.models import models as released_models

ROOT = Path(fs.__file__).parent
FAMILIES = {name for name in models.__all__ if name.endswith("Feedback")}
# Where each table of the released API reference is now.
HOMES = {
    "Every model": fs.Model,
    "Steady state under jump feedback": fs.results.StagedSteadyState,
    "Its numeric twin also has": fs.results.StagedSteadyState,
    "States with a discrete memory": fs.results.ChargeSteadyState,
    "A charge window in time": fs.results.ChargeState,
    "Steady state as a series": fs.results.SeriesState,
    "Filtered feedback, symbolic": fs.results.FilteredState,
    "Its fast-filter limit": fs.results.FastFilterState,
    "Filtered feedback, numeric": fs.results.FilteredState,
    "The Fokker-Planck equation": fs.results.FokkerPlanck,
    "Jump feedback in time, numeric": fs.results.StagedState,
    "Laplace transform": fs.results.Transform,
    "First passage": fs.results.FirstPassage,
    "Trajectories": fs.results.Trajectories,
    "fs": fs,
}


def takes(function, released):
    """Whether every call that fitted the released parameters still fits."""
    now = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in now])
    old, new = (x.strip("()").split(", ") for x in (released, str(plain)))
    positional = old[: old.index("*")] if "*" in old else list(filter(None, old))
    added = [x for x in new if x not in old and x != "*"]
    return (
        new[: len(positional)] == positional
        and set(filter(None, old)) <= set(new)
        and all("=" in x for x in added)
    )


def test_every_released_name_takes_its_released_arguments():
    lines = (Path(__file__).parent / "stored" / "version_1_names.txt").read_text().splitlines()
    for line in lines:
        table, name, parameters = re.fullmatch(r"(.+?): \.?(\w+)(.*)", line).groups()
        item = getattr(HOMES.get(table) or getattr(fs, table.removeprefix("fs.")), name)
        assert not parameters or takes(item, parameters), line
    assert not takes(fs.evolve, "(model, time, rho0)") and not takes(fs.omega, "(model, n=1)")


def offences(source):
    """Tests of a model's family, and reads of its private members."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "type"):
            yield from FAMILIES & {getattr(x, "id", None) for x in ast.walk(node)}
        if isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr):
            owner = getattr(node.value, "id", None) or getattr(node.value, "attr", "")
            if owner.strip("_") in ("model", "stage", "instrument"):
                yield node.attr


def test_nothing_outside_models_asks_for_a_family_or_a_private_member():
    assert len(list(offences("isinstance(x, JumpFeedback) or self._model._base"))) == 2
    for path in set(ROOT.rglob("*.py")) - set((ROOT / "models").iterdir()):
        assert not list(offences(path.read_text(encoding="utf-8"))), path


def test_no_annotation_is_any():
    for path in ROOT.rglob("*.py"):
        names = {
            getattr(x, "id", None) or getattr(x, "name", "")
            for x in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        }
        assert "Any" not in names, path


def test_public_functions_name_what_they_return():
    modules = [x for name in fs.__all__ if inspect.ismodule(x := getattr(fs, name))]
    for module in (fs, *modules):
        for item in (getattr(module, name) for name in module.__all__):
            members = inspect.getmembers(item) if inspect.isclass(item) else [("", item)]
            for name, member in members:
                function = getattr(member, "fget", member)
                if inspect.isfunction(function) and not name.startswith("_"):
                    hints = typing.get_type_hints(function)
                    assert hints["return"] not in (typing.Any, object), function


@pytest.mark.parametrize("name", ["charge", "listed", "limit", "homodyne", "filtered"])
def test_both_solvers_return_one_importable_class(name):
    model = released_models()[name]
    kind = type(fs.numeric.steady_state(model, VALUES))
    assert type(fs.steady_state(model)) is kind is getattr(fs.results, kind.__name__)
