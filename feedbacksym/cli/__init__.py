"""The ``feedbacksym`` command."""

from __future__ import annotations

import argparse
import json
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from .. import __version__
from ..errors import FeedbackError, InputError
from .loading import load, ready_models
from .output import RIGHT, UNCHECKED, equation, exit_code, prose

_MODEL = (
    "a name from 'feedbacksym list', or a Python file (it is run) that defines model, and "
    "optionally results = {name: quantity} and ranges = {symbol: (low, high)}"
)


def _list(options: argparse.Namespace) -> int:
    for name, build in ready_models().items():
        example = build()
        print(f"{name:22}{type(example.model).__name__:18}{example.title}")
    return RIGHT


def _derive(options: argparse.Namespace) -> int:
    from ..forms import printing, unicode
    from ..verify.report import Report

    example, _ = load(options.model)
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
        print("\n" + equation(label.text(style), form, style))
        for key, value in label.definitions.items():
            left = key if style == "plain" else unicode.title(key)
            print(equation(f"  with {left}", value, style))
        for line in (*form.notes, f"Check: {report.verdicts[name]}"):
            print(prose(f"  {line}", example.model.symbols, style))
    if options.latex:
        report.write(options.latex)
        print(f"\nWrote {options.latex}")
    return exit_code([verdict.status for verdict in report.verdicts.values()])


def _range(text: str) -> tuple[str, tuple[float, float]]:
    try:
        name, _, ends = text.partition("=")
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not SYMBOL=LOW:HIGH") from None
    return name, (low, high)


def _line(text: str) -> tuple[str | None, int]:
    file, _, line = text.rpartition(":")
    if not line.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not LINE or FILE:LINE")
    return file or None, int(line)


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def _verify(options: argparse.Namespace) -> int:
    from .manuscripts import check

    return check(options)


def _equations(options: argparse.Namespace) -> int:
    from .manuscripts import list_equations

    return list_equations(options)


def _audit(options: argparse.Namespace) -> int:
    from ..paper.audit import findings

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
    from ..paper.figures import draw

    for path in draw(Path(options.folder)):
        print(path, flush=True)
    return RIGHT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="feedbacksym",
        description="Closed forms, LaTeX and numerical checks for quantum feedback.",
        epilog="Exit codes: 0 all checked and right, 1 wrong, 2 not checked or bad input.",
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
    verify = command(_verify, "check a manuscript's equations; by default, all that name a result")
    verify.add_argument("model", metavar="MODEL", help=_MODEL)
    equations = command(_equations, "list a manuscript's equations, and whether each can be read")
    equations.add_argument("--model", metavar="MODEL", help="read them in this model's symbols")
    equations.add_argument("--displayed", action="store_true", help="leave out inline equations")
    for reading in (verify, equations):
        reading.add_argument("manuscript", metavar="FILE", help="LaTeX, Markdown or a notebook")
        for flag, metavar, text in (
            ("--name", "PAPER=MODEL", "what a name of the paper is, as in g=Omega/2 or W=P_e"),
            ("--set", "NAME=VALUE", "fix a constant of the paper or a parameter of the model"),
        ):
            reading.add_argument(
                flag, metavar=metavar, type=_pair, action="append", default=[], help=text
            )
    verify.add_argument(
        "--line",
        metavar="[FILE:]LINE",
        type=_line,
        action="append",
        default=[],
        help="pick the equation on this line",
    )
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
    for machine_readable in (verify, equations, audit):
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
