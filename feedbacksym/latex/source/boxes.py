"""Maths inside text inside maths, such as \\text{for $x>0$}."""

from __future__ import annotations

from ..tokens import GREEK, commands
from .tape import Raw
from .vocabulary import TEXTS

_LONGEST_BOX = 2000  # tokens
_TOGGLES = ("$", "\\(", "\\)")
_LAYOUT = {" "} | commands("tiny scriptsize footnotesize small normalsize large Large , ; quad")


def unboxed(tokens: list[Raw]) -> list[Raw]:
    """The maths is lifted out of each box: \\text{for} x>0."""
    result: list[Raw] = []
    starts: list[int] = []
    with_maths: set[int] = set()
    for token in tokens:
        result.append(token._replace(text="$") if token.text in _TOGGLES else token)
        if token.text == "{":
            starts.append(len(result) - 1)
        elif token.text in _TOGGLES and starts:
            with_maths.add(starts[-1])
        elif token.text == "}" and starts and (start := starts.pop()) in with_maths:
            with_maths.remove(start)
            if start and result[start - 1].text in TEXTS and len(result) - start < _LONGEST_BOX:
                is_script = start > 1 and result[start - 2].text in ("^", "_")
                result[start - 1 :] = _lifted(result[start - 1 :], is_script)
    return result


def _lifted(box: list[Raw], is_script: bool) -> list[Raw]:
    command, left, *content, right = box
    parts: list[list[Raw]] = [[]]
    depth = 0
    for token in content:
        depth += (token.text == "{") - (token.text == "}")
        if token.text == "$" and not depth:
            parts.append([])
        else:
            parts[-1].append(token)
    # Mathematica writes the one name ΓL as \text{$\Gamma $L}.
    if command.text == "\\text" and all(t.text[1:] in GREEK for part in parts[1::2] for t in part):
        return [command, left, *(token for part in parts for token in part), right]
    if [token.text for token in parts[0] if token.text not in _LAYOUT] == ["\\boldmath"]:
        return [command._replace(text="\\boldsymbol"), left, *content[len(parts[0]) :], right]
    lifted: list[Raw] = []
    for index, part in enumerate(parts):
        if index % 2:
            lifted += part
        elif any(token.text not in _LAYOUT for token in part):
            lifted += [command._replace(text="\\text"), left, *part, right]
    if command.text == "\\fbox":
        return [command._replace(text="\\boxed"), left, *lifted, right]
    return [left, *lifted, right] if is_script else lifted
