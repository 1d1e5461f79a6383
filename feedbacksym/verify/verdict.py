"""What a check found."""

from __future__ import annotations

from dataclasses import dataclass

import sympy as sp

from ..boundary import public


@public
@dataclass(frozen=True, repr=False)
class Verdict:
    """The result of ``fs.verify``. It is true only if ``status`` is "right".

    >>> example = fs.gallery.fluorescence()
    >>> verdict = fs.verify(sp.Rational(1, 2), example.model, example.levels.projector("e"))
    >>> verdict.status
    'wrong'
    """

    status: str
    """"right", "wrong", or "unchecked": too few points, or none on one side of a step, could be
    evaluated; or a claim that is printed as approximate is not exact."""
    evidence: str
    """"numeric", or "proof" if the claim also equals the derived closed form identically."""
    max_error: float
    """The largest relative difference from a direct solve."""
    worst_point: dict[sp.Symbol, sp.Expr]
    checked: int
    """How many points were compared."""
    skipped: tuple[tuple[dict[sp.Symbol, sp.Expr], str], ...] = ()
    """Points that could not be evaluated, with the reason. They are not passes."""
    counterexample: dict[sp.Symbol, sp.Expr] | None = None
    claimed: complex | None = None
    """The claim's value at the counterexample."""
    actual: complex | None = None
    """The direct solve's value there."""
    diagnosis: str | None = None
    caveats: tuple[str, ...] = ()
    """Each side of a step, case or root that was not checked, and why."""
    conventions: tuple[str, ...] = ()
    """Each convention that was relied on to read the claim, such as ħ = 1."""

    @property
    def ok(self) -> bool:
        """Whether the claim was found right."""
        return self.status == "right"

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        conventions = ["Conventions:", *self.conventions] * bool(self.conventions)
        text, mark, latex = self._finding().partition(" Corrected: ")
        return " ".join([text, *self._reservations(), *conventions]) + mark + latex

    def _finding(self) -> str:
        if self.status == "right":
            text = (
                f"right: agrees with direct solves at {self.checked} points (largest "
                f"relative error {self.max_error:.0e})"
            )
            text += (
                "; proved equal to the derived form."
                if self.evidence == "proof"
                else "; numeric evidence only."
            )
        elif self.counterexample is not None or self.status == "wrong":
            start = "wrong:" if self.status == "wrong" else "could not check: taken as exact,"
            place = f"at {where(self.counterexample)} " if self.counterexample else ""
            text = (
                f"{start} {place}the claim gives {_shown(self.claimed)}, a direct solve "
                f"{_shown(self.actual)}."
            )
            text += f" {self.diagnosis}" if self.diagnosis else ""
        elif self.caveats:
            text = f"could not check everywhere, though it agrees at {self.checked} points."
        else:
            text = f"could not check: only {self.checked} points could be evaluated."
        return text

    def _reservations(self) -> list[str]:
        skipped = [f"Not evaluated: {len(self.skipped)} points ({x})" for _, x in self.skipped[:1]]
        return [*self.caveats, *skipped]

    def as_dict(self) -> dict[str, object]:
        """The same facts in types that JSON can hold."""

        def plain(point: dict[sp.Symbol, sp.Expr] | None) -> dict[str, float] | None:
            return None if point is None else {s.name: float(x) for s, x in point.items()}

        return {
            "status": self.status,
            "ok": self.ok,
            "evidence": self.evidence,
            "max_error": self.max_error if self.checked else None,
            "worst_point": plain(self.worst_point),
            "checked": self.checked,
            "skipped": [
                {"point": plain(point), "reason": reason} for point, reason in self.skipped
            ],
            "counterexample": plain(self.counterexample),
            "claimed": None if self.claimed is None else _shown(self.claimed),
            "actual": None if self.actual is None else _shown(self.actual),
            "diagnosis": self.diagnosis,
            "caveats": list(self.caveats),
            "conventions": list(self.conventions),
        }


def where(point: dict[sp.Symbol, sp.Expr]) -> str:
    return ", ".join(f"{symbol} = {float(value):.12g}" for symbol, value in point.items())


def _shown(value: complex | None) -> str:
    return "nothing" if value is None else f"{value.real if not value.imag else value:.10g}"
