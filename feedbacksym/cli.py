"""The ``feedbacksym`` command."""

from __future__ import annotations

import argparse
import json
import os
import runpy
import sys
import textwrap
import traceback
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from . import __version__
from .errors import FeedbackError, InputError, LatexError, unknown

if TYPE_CHECKING:
    from sympy import Symbol

    from .forms.closed_form import ClosedForm
    from .gallery import Example

RIGHT, WRONG, UNCHECKED = 0, 1, 2
_MODEL = (
    "a name from 'feedbacksym list', or a Python file (it is run) that defines model, and "
    "optionally results = {name: quantity} and ranges = {symbol: (low, high)}"
)


def _gallery() -> dict[str, Callable[[], Example]]:
    from . import gallery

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


def _load(source: str) -> tuple[Example, dict[str, object]]:
    """The example, and the variables of the user's file."""
    from .gallery import Example
    from .models import Model
    from .operators import Levels

    if (name := source.replace("_", "-")) in _gallery():
        return _gallery()[name](), {}
    if not os.path.isfile(source):
        if source.endswith(".py"):
            raise InputError(f"MODEL: there is no file {source}. Check the path.")
        raise unknown("MODEL", source, _gallery(), "model")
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


def _list(options: argparse.Namespace) -> int:
    for name, build in _gallery().items():
        example = build()
        print(f"{name:22}{type(example.model).__name__:18}{example.title}")
    return RIGHT


def _status(statuses: Sequence[object]) -> int:
    if "wrong" in statuses:
        return WRONG
    return UNCHECKED if "unchecked" in statuses else RIGHT


def _wrapped(text: str, indent: int = 4, width: int = 100) -> str:
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=" " * indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.splitlines()))


def _equation(left: str, form: ClosedForm, style: str) -> str:
    from .forms import printing

    if style == "plain":
        return _wrapped(f"{left} = {form:plain}", 12)
    return printing.decorated(form, f"{left} = ")


def _prose(text: str, symbols: Iterable[Symbol], style: str) -> str:
    from .forms import printing, unicode

    if style == "plain":
        return _wrapped(text)
    return _wrapped(unicode.prose(text, symbols), width=printing.columns())


def _derive(options: argparse.Namespace) -> int:
    from .forms import printing, unicode
    from .verify.report import Report

    example, _ = _load(options.model)
    if options.latex:
        target = Path(options.latex).resolve()
        if not target.parent.is_dir():
            raise InputError(
                f"--latex: the folder of {options.latex} does not exist. Create it first."
            )
        if os.path.isfile(options.model) and target == Path(options.model).resolve():
            raise InputError("--latex names the model's own file; choose another.")
    report = Report(
        example.model,
        example.results,
        title=example.title,
        ranges=example.ranges,
        tolerance=example.tolerance,
        levels=example.levels,
    )
    print(example.title)
    style = printing.natural_style()
    for name, form in report.forms.items():
        label = report._labels[name]
        print("\n" + _equation(label.text(style), form, style))
        for key, value in label.definitions.items():
            left = key if style == "plain" else unicode.title(key)
            print(_equation(f"  with {left}", value, style))
        for line in (*form.notes, f"Check: {report.verdicts[name]}"):
            print(_prose(f"  {line}", example.model.symbols, style))
    if options.latex:
        report.write(options.latex)
        print(f"\nWrote {options.latex}")
    return _status([verdict.status for verdict in report.verdicts.values()])


def _range(text: str) -> tuple[str, tuple[float, float]]:
    try:
        name, _, ends = text.partition("=")
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not SYMBOL=LOW:HIGH") from None
    return name, (low, high)


def _verify(options: argparse.Namespace) -> int:
    from .forms import printing, unicode
    from .latex.reading.reader import Manuscript, text_key
    from .verify.check import verify
    from .verify.labels import Label
    from .verify.quantity import start_symbols

    example, variables = _load(options.model)
    paper = Manuscript(options.manuscript)
    results = {str(name): quantity for name, quantity in example.results.items()}
    by_key = {text_key(name): quantity for name, quantity in results.items()}
    if options.left or options.label:
        lefts = [options.left]
    else:
        lefts = [options.quantity] if options.quantity else [x for x in results if x in paper]
    if not lefts:
        raise InputError(
            f"no equation has one of the model's results ({', '.join(results)}) as "
            "its left side. Pick one with --label or --left, and say what it is with --quantity."
        )
    ranges = {str(key): ends for key, ends in (example.ranges or {}).items()} | dict(options.range)
    asked = [*results.values(), variables.get(options.quantity)]
    in_starts = (start_symbols(quantity, example.model) for quantity in asked)
    symbols = sorted(set(example.model.symbols).union(*in_starts), key=str)
    rows: list[dict[str, object]] = []
    lines, style = [], printing.natural_style()
    for left in lefts:
        try:
            formula = paper.equation(symbols, label=options.label, left=left)
        except LatexError as error:
            if len(lefts) == 1:
                raise
            summary = f"could not check: {error}"
            rows.append({"equation": left, "status": "unchecked", "ok": False, "summary": summary})
            lines += [left, _wrapped(f"  {summary}")]
            continue
        wanted = options.quantity or formula.left
        quantity = by_key.get(text_key(wanted), variables.get(options.quantity))
        if quantity is None:
            raise unknown("--quantity", wanted, example.results, "result")
        verdict = verify(
            formula,
            example.model,
            quantity,
            ranges=ranges,
            seed=options.seed,
            tolerance=example.tolerance,
        )
        label = Label(wanted, {**results, wanted: quantity}, example.model)
        row = {"equation": formula.left, "place": formula.place, "followed": formula.followed}
        rows.append({**row, "at": label.where(), **verdict.as_dict(), "summary": str(verdict)})
        side = formula.left if style == "plain" else unicode.title(formula.left)
        lines.append(f"{side}  ({formula.place})")
        if formula.followed:
            lines.append(_wrapped(f"  through {', '.join(formula.followed)}"))
        if at := label.where(style):
            lines.append(_wrapped(f"  taken at {at}"))
        lines.append(_prose(f"  {verdict}", symbols, style))
    code = _status([row["status"] for row in rows])
    answer = {"status": ("right", "wrong", "unchecked")[code], "ok": not code, "results": rows}
    print(json.dumps(answer, indent=2) if options.json else "\n".join(lines))
    return code


def _audit(options: argparse.Namespace) -> int:
    from .paper.audit import findings

    rows = []
    for finding in findings():
        row = {key: getattr(finding, key) for key in ("place", "claim", "verdict", "evidence")}
        rows.append(row)
        if not options.json:
            print("{place:20}{claim:52}{verdict:11}{evidence}".format(**row), flush=True)
    right, wrong = (sum(row["verdict"] == word for row in rows) for word in ("confirmed", "wrong"))
    summary = f"\n{right} confirmed, {wrong} wrong or loose."
    print(json.dumps(rows, indent=2) if options.json else summary)
    return RIGHT


def _figures(options: argparse.Namespace) -> int:
    from .paper.figures import draw

    for path in draw(Path(options.folder)):
        print(path, flush=True)
    return RIGHT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="feedbacksym",
        description="Closed forms, LaTeX and numerical checks for quantum feedback.",
        epilog="Exit codes: 0 right, 1 wrong, 2 could not check or bad input.",
    )
    parser.add_argument("--version", action="version", version=f"feedbacksym {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], int], summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(run.__name__[1:], help=summary, description=summary)
        added.set_defaults(run=run)
        return added

    command(_list, "list the ready models")
    derive = command(_derive, "derive a model's results and check each against direct solves")
    derive.add_argument("model", metavar="MODEL", help=_MODEL)
    derive.add_argument("--latex", metavar="FILE", help="write a standalone report")
    verify = command(_verify, "check equations of a .tex file; by default, all that name a result")
    verify.add_argument("model", metavar="MODEL", help=_MODEL)
    verify.add_argument("manuscript", metavar="FILE.tex")
    verify.add_argument("--label", help="pick the equation with this \\label")
    verify.add_argument("--left", metavar="SIDE", help="pick the equation with this left side")
    verify.add_argument(
        "--quantity",
        metavar="NAME",
        help="the result, or variable of MODEL, that it claims to be (default: its left side)",
    )
    verify.add_argument(
        "--range",
        metavar="SYMBOL=LOW:HIGH",
        type=_range,
        action="append",
        default=[],
        help="restrict a parameter",
    )
    verify.add_argument("--seed", type=int, default=0, help="seed of the sample points")
    audit = command(_audit, "check the formulas and numbers of arXiv:2507.01934")
    for machine_readable in (verify, audit):
        machine_readable.add_argument("--json", action="store_true", help="print JSON")
    command(_figures, "draw the paper's data panels").add_argument("folder", metavar="DIR")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return options.run(options)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        # Python's own exit code for a crash is 1, which here would mean "wrong".
        if not isinstance(error, FeedbackError):
            traceback.print_exc()
        if getattr(options, "json", False):
            print(json.dumps({"status": "unchecked", "ok": False, "error": str(error)}, indent=2))
        print(f"feedbacksym: {error}", file=sys.stderr)
        return UNCHECKED
