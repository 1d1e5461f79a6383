"""Comments and verbatim text become blanks, so that places stay as they were."""

from __future__ import annotations

import re

_VERBATIM = r"comment|[BL]?[Vv]erbatim\*?|lstlisting|minted|alltt|filecontents\*?|pycode|luacode\*?"
_HIDDEN = re.compile(
    rf"\\begin\s*\{{(?P<verbatim>{_VERBATIM})\}}"
    r"|\\(?P<tikz>begin|end)\s*\{(?:tikzpicture|circuitikz)\}"
    r"|\\(?:url|href|path|nolinkurl)\s*\{(?P<address>[^{}\n#\\]{0,2000}(?:#[^{}\n\\]{0,200})?)\}"
    r"|\\(?:verb\*?|Verb|lstinline(?:\[[^\]\n]{0,200}\])?|mintinline\{\w{1,30}\})"
    r"(?P<quote>[^A-Za-z@\s}\\])"
    r"|\\.|%|(?P<opens>\( ?\$)|(?P<closes>\$ ?\))",
    re.DOTALL,
)


def blanked(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))


def without_comments(text: str) -> str:
    pieces: list[str] = []
    done = position = coordinates = 0
    in_tikz = False
    while match := _HIDDEN.search(text, position):
        start, position, kept = match.start(), match.end(), ""
        if match["verbatim"]:
            closer = f"\\end{{{match['verbatim']}}}"
            end = text.find(closer, position)
            position = len(text) if end < 0 else end + len(closer)
        elif match["quote"]:
            quoted = text[position : position + 500].partition("\n")[0]
            position += quoted.find(match["quote"].replace("{", "}")) + 1
        elif match[0] == "%":
            # The sign stays, or a line that holds only a comment would end its paragraph.
            end, kept = text.find("\n", position), "%"
            position = len(text) if end < 0 else end
        elif match["address"] and not re.match(r"[^%$]*$", match["address"]):
            start, position = match.span("address")
        elif in_tikz and (match["opens"] or match["closes"] and coordinates):
            coordinates += 1 if match["opens"] else -1  # ($(a)+(b)$) is no maths
        else:
            if match["tikz"]:
                in_tikz, coordinates = match["tikz"] == "begin", 0
            continue
        pieces += [text[done:start], kept, blanked(text[start + len(kept) : position])]
        done = position
    return "".join([*pieces, text[done:]])
