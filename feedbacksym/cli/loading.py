"""The model that a command is about."""

from __future__ import annotations

import os
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..errors import FeedbackError, InputError, unknown

if TYPE_CHECKING:
    from sympy import Symbol

    from ..gallery import Example


def ready_models() -> dict[str, Callable[[], Example]]:
    from .. import gallery

    names = (name for name in gallery.__all__ if name != "Example")
    return {name.replace("_", "-"): getattr(gallery, name) for name in names}


def _run_file(path: Path) -> dict[str, object]:
    sys.path.insert(0, str(path.resolve().parent))
    try:
        return runpy.run_path(str(path))
    except Exception as error:
        frames = [x for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        kind = "" if isinstance(error, FeedbackError) else f"{type(error).__name__}: "
        raise InputError(f"{path}{line}: {kind}{error}") from error
    finally:
        sys.path.pop(0)


def load(source: str) -> tuple[Example, dict[str, object]]:
    """The example, and the variables of the user's file."""
    from ..gallery import Example
    from ..models import Model
    from ..operators import Levels

    if (name := source.replace("_", "-")) in ready_models():
        return ready_models()[name](), {}
    if not os.path.isfile(source):
        if source.endswith(".py"):
            raise InputError(f"MODEL: there is no file {source}. Check the path.")
        raise unknown("MODEL", source, ready_models(), "model")
    variables = _run_file(Path(source))
    models = {key: value for key, value in variables.items() if isinstance(value, Model)}
    if "model" not in models and len(models) != 1:
        found = f"several ({', '.join(models)})" if models else "none"
        raise InputError(
            f"{source} must define one model, as in model = fs.JumpFeedback(...); it has {found}."
        )
    model = models.get("model") or next(iter(models.values()))
    bases = [
        x for x in variables.values() if isinstance(x, Levels) and len(x.names) == model.dimension
    ]
    levels = bases[0] if len(bases) == 1 else Levels(*range(model.dimension))
    results = variables.get(
        "results", {f"P_{level}": levels.projector(level) for level in levels.names}
    )
    if not isinstance(results, dict) or not results:
        raise InputError(f"{source}: results must be a dict, as in {{'P_e': excited}}.")
    ranges = cast("dict[Symbol, tuple[float, float]] | None", variables.get("ranges"))
    return Example(Path(source).stem, model, levels, results, {}, ranges), variables
