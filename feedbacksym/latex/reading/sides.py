"""Left sides: what makes two the same, and the ways in which one names a result."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from ..names import Name, as_latex, flatten, name_latex, scan_name, spelled, whole_name
from ..tokens import Token, argument, tokenize
from .statements import split

DIFFERENCES = ("\\Delta", "\\delta")
_STEADY = r"\(?(?:ss|SS|s\.s\.?|st|stat|steady(?:-?state)?|eq|NESS|\\infty)\)?"
_LATE = re.compile(r"(?:(?:t|\\tau)(?:\\to|=))?\+?\\infty")
_SPOKEN = {"+": "plus", "-": "minus", "*": "star", "'": "prime", "uparrow": "up"}
_SPOKEN |= {"downarrow": "down", "infty": "inf", "ell": "l", "boldsymbol": "", "mathbf": ""}
_SPOKEN |= {f"var{letter}": letter for letter in ("epsilon", "phi", "theta", "rho")}
_LONGEST_SIDE = 80  # tokens


class Call(NamedTuple):
    """n(ω), as it is written."""

    name: Name
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


Side: TypeAlias = Name | Call | str


def difference(prefix: str, name: Name) -> Name:
    """ΔE as one name."""
    return name._replace(base=f"{prefix} {name.base}")


def arguments_at(tokens: list[Token], index: int) -> tuple[list[list[Token]], int] | None:
    """What the brackets that open at ``index`` hold, and the index after them."""
    braces = int([token.text for token in tokens[index : index + 2]] in (["{", "("], ["{", "["]))
    index += braces
    opener = flatten(tokens[index : index + 1])
    if opener not in ("(", "["):
        return None
    closer, depth = ")" if opener == "(" else "]", 0
    for end in range(index, min(len(tokens), index + 400)):
        depth += (tokens[end].text == opener) - (tokens[end].text == closer)
        if not depth:
            if braces and [token.text for token in tokens[end + 1 : end + 2]] != ["}"]:
                break
            return split(tokens[index + 1 : end], {",", ";"})[0], end + 1 + braces
    return None


def call_of(name: Name, arguments: list[list[Token]]) -> Call:
    return Call(name, tuple(str(whole_name(x) or spelled(x)) for x in arguments))


def head(tokens: list[Token]) -> tuple[Name, int] | None:
    """The name with which a side starts, and the index after it."""
    prefix = flatten(tokens[:1]) in DIFFERENCES and scan_name(tokens, 1)
    if (found := prefix or scan_name(tokens, 0)) is None:
        return None
    name = found.name._replace(sup=flatten(found.raised))
    return difference(tokens[0].text, name) if prefix else name, found.end


def side_key(tokens: list[Token], is_name: bool = False) -> Side:
    """γ(n + 1) is taken for a product, unless it ``is_name``."""
    if len(tokens) <= _LONGEST_SIDE and (found := head(tokens)):
        name, end = found
        if end == len(tokens):
            return name
        if (inner := arguments_at(tokens, end)) and inner[1] == len(tokens):
            sums = (len(split(x[1:], {"+", "-"})[0]) > 1 for x in inner[0])
            if is_name or not any(sums):
                return call_of(name, inner[0])
        if all(token.text.isascii() and token.text.isalpha() for token in tokens):
            return Name(flatten(tokens))
    return flatten(tokens)


def text_tokens(text: str) -> list[Token]:
    """Of a name that is typed as in Python, such as tau_1^opt, or in LaTeX."""
    latex = text if "\\" in text else name_latex(text, formula=True)
    is_odd = latex.startswith("\\textit") or "(" in text
    if set(text) & set("\\{") or not (is_odd and re.search(r"[\^(*|<]|^\d+$", text)):
        return tokenize(latex)
    # Such as Omega(z) or T_2^*, whose parts are plain names.
    parts = re.split(r"([A-Za-z]\w*)", text)
    return tokenize("".join(name_latex(x) + " " if i % 2 else x for i, x in enumerate(parts)))


def text_key(text: str, is_name: bool = False) -> Side:
    return side_key(text_tokens(text), is_name)


def shown(tokens: list[Token]) -> str:
    key = side_key(tokens)
    return as_latex(tokens) if isinstance(key, str) else str(key)


@lru_cache(maxsize=4096)
def spoken(name: Name) -> str:
    """The same for Γ_{L,+}, Γ_L^{+} and Gamma_L_plus, for ε and ϵ, and for a bold letter."""
    parts = re.findall(r"\\[A-Za-z]+|[A-Za-z0-9+*'-]", f"{name.base} {' '.join(name.accents)}")
    # A flattened script has no space after its commands, so these are only told by their start.
    scripts = re.sub(
        r"\\(?:var(?=epsilon|phi|theta|rho))?|(?<=up)arrow|(?<=down)arrow", "", name.sub
    )
    scripts += re.sub(r"\\|(?<=up)arrow|(?<=down)arrow", "", name.sup)
    parts += re.findall(r"infty|[A-Za-z0-9+*'-]", scripts)
    if name.base.startswith("\\langle"):
        parts = [part for part in parts if part != "\\hat"]
    words = "".join(_SPOKEN.get(part.lstrip("\\"), part.lstrip("\\")) for part in parts)
    return re.sub(r"^var(?=epsilon|phi|theta|rho)", "", words)


class Naming(NamedTuple):
    """How a side names a result. Of several, those of the lowest rank are meant."""

    rank: int
    remark: str = ""
    steady: bool = False
    settings: tuple[list[Token], ...] = ()
    """Such as Δ = 0, in P(Δ = 0)."""
    problem: str = ""
    argument: str = ""
    """In LaTeX, where it has just one: the 0 of S(0), or the ∞ of lim g(t) as t → ∞."""


def _unmarked(name: Name) -> Name:
    """Without a label that says "in the steady state"."""
    if name.accents[-1:] == ("\\bar",) and name.base not in "nN":  # n̄ is the bath's
        return name._replace(accents=name.accents[:-1])
    if re.fullmatch(_STEADY, name.sup) or name.sup in ("s", "(s)"):
        return name._replace(sup="")
    return name._replace(sub=re.sub(rf"(?:^|,|(?<=\w)(?=ss|\\infty)){_STEADY}$", "", name.sub))


def _is_same(name: Name, wanted: Name) -> bool:
    if name.sup.isdigit() or wanted.sup.isdigit():
        return name == wanted
    if name.base.startswith("\\langle") and not (name.sub or name.sup):
        inner = whole_name(tokenize(name.base)[1:-1])
        if inner and inner._replace(accents=tuple(set(inner.accents) - {"\\hat"})) == wanted:
            return True
    return spoken(name) == spoken(wanted) and len(name.accents) <= len(wanted.accents)


def naming(tokens: list[Token], wanted: Side) -> Naming | None:
    """P_e, P_e^{ss}, P_e(∞), lim P_e(t), P_e(Δ) and P_e(Δ = 0) all name P_e."""
    if side_key(tokens) == wanted:
        return Naming(0)
    if not isinstance(wanted, Name) or len(tokens) > _LONGEST_SIDE:
        return None
    written, steady = as_latex(tokens), False
    limits = []
    if flatten(tokens[:2]) == "\\lim_" and (limit := argument(tokens, 2)):
        tokens, limits = tokens[limit[1] :], [limit[0]]
    if (found := head(tokens)) is None:
        return None
    name, end = found
    if not _is_same(name, wanted):
        if not _is_same(_unmarked(name), wanted):
            return None
        steady = True
    arguments, end = arguments_at(tokens, end) or ([], end)
    plain = [x for x in arguments if _LATE.fullmatch(flatten(x)) or not split(x, {"=", "\\to"})[1]]
    if flatten(tokens[end : end + 2]) in ("|_", "\\rvert_") and (at := argument(tokens, end + 2)):
        arguments, end = arguments + split(at[0], {","})[0], at[1]
    if end < len(tokens):
        return None
    arguments += limits
    late = [x for x in arguments if _LATE.fullmatch(flatten(x))]
    settings = tuple(x for x in arguments if x not in late and split(x, {"=", "\\to"})[1])
    steady |= bool(late)
    only = "" if len(plain) != 1 else "\\infty" if late else as_latex(plain[0])
    if odd := [x for x in arguments if x not in late and x not in settings and not whole_name(x)]:
        problem = f"{written} is {wanted} at {as_latex(odd[0])}, and it does not say of what."
        return Naming(3, problem=problem, argument=only)
    remark = f"{written} is read as {wanted}" + " in the steady state" * steady + "."
    rank = 2 if settings or (arguments and not steady) else 1
    return Naming(rank, remark, steady, settings, argument=only)
