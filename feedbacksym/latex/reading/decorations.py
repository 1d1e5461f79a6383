"""Taking away what changes the look of a formula and not its value."""

from __future__ import annotations

import re

from ..names import WORDS, flatten, whole_name
from ..tokens import GREEK, Source, Token, argument, commands

EQUALS = {"=", "\\equiv"}
_RESTRICTED = "\\overset{...}{=}"
ROUGHLY = {_RESTRICTED, "\\approx", "\\simeq", "\\sim", "\\cong", "\\approxeq", "\\thickapprox"}
TENDS = {"\\to", "\\propto", "\\mapsto"}
COMPARISONS = {"<", ">", "\\le", "\\ge", "\\ne"}
REGIMES = {"\\ll", "\\gg", "\\lesssim", "\\gtrsim", "\\in"}
RELATIONS = EQUALS | ROUGHLY | TENDS | COMPARISONS | REGIMES
CONJUGATE = "\\text{c.c.}"

# Commands whose last argument is printed as it is, by the number of arguments before it.
_MARKS = dict.fromkeys(("\\textcolor", "\\colorbox", "\\mathcolor"), 1) | {"\\fcolorbox": 2}
_MARKS |= dict.fromkeys(commands("boxed Aboxed fbox framebox tcbhighmath tcboxmath hl"), 0)
_MARKS |= dict.fromkeys(commands("underline underbrace overbrace underbracket overbracket"), 0)
_LAYOUT = dict.fromkeys(commands("mathlarger mathsmaller mathnormal cramped"), 0)
_LAYOUT |= {"\\scalebox": 1, "\\resizebox": 2, "\\raisebox": 1}
_DROPPED = {"\\color": 1, "\\footnote": 1, "\\index": 1, "\\cite": 1, "\\eqref": 1, "\\ref": 1}
_DROPPED |= {"\\boldmath": 0}
_STACKED = {"\\stackrel", "\\overset", "\\underset"}
_FONTS = {"\\mathrm", "\\mathit", "\\mathbf", "\\boldsymbol"}
_TAKE_ARGUMENTS = {"\\frac", "\\binom", "\\sqrt", "\\intertext", "\\begin{array}", *WORDS, *_FONTS}
_ALONE = {"+", "-", "\\pm", "\\mp", "\\cdot", "/", "(", ")", "[", "]", "|", "\\lvert", "\\rvert"}
_TAKES_A_POWER = re.compile(r"[)\]|]|\\(?:rvert|(?:sin|cos|tan|cot)h?|ln|log)")
_WIDE_SPACE = re.compile(
    r"\\(?:hspace\*?\s*\{|hskip)\s*[^-\s]|(?:(?:\\[; ]|~)\s*){2}|(?:(?:\\[,:; ]|~)\s*){3}"
)
_LONGEST_ASIDE = 300  # tokens in a colour's name, a brace's caption or the like


def plain(tokens: list[Token], source: Source) -> tuple[list[Token], list[int]]:
    """The tokens without decoration, and the places of the colours, boxes and braces among it."""
    marked: list[int] = []
    tokens = _without_commands(_with_braced_arguments(tokens), marked)
    return _with_wide_spaces(_without_idle_braces(tokens), source), marked


def _with_braced_arguments(tokens: list[Token]) -> list[Token]:
    """With braces about a fraction or a root that is itself an argument, as in x^\\frac12."""
    result, closers = [], set()
    for index, token in enumerate(tokens):
        if (
            token.text in ("\\frac", "\\sqrt")
            and index
            and tokens[index - 1].text in ("^", "\\sqrt")
        ):
            closers.add(_skip(tokens, index + 1, 1 + (token.text == "\\frac")) - 1)
            result.append(token._replace(text="{"))
        result.append(token)
        if index in closers:
            result.append(token._replace(text="}"))
    return result


def _skip(tokens: list[Token], index: int, count: int) -> int:
    """Past an optional argument, and so many others."""
    texts = [token.text for token in tokens[index : index + 60]]
    if texts[:1] == ["["] and "]" in texts:
        index += texts.index("]") + 1
    for _ in range(count):
        index += (_aside(tokens, index) or ([], 0))[1]
    return index


def _aside(tokens: list[Token], index: int) -> tuple[list[Token], int] | None:
    """A short argument, and its length."""
    return argument(tokens[index : index + _LONGEST_ASIDE], 0)


def _conjugate_length(tokens: list[Token], index: int) -> int:
    """Of "c.c." or "H.c.", in any font."""
    if tokens[index].text in WORDS and (word := argument(tokens[index + 1 : index + 10], 0)):
        is_it = re.fullmatch(r"[cChH]\.[cC]\.?|cc", flatten(word[0]))
        return 1 + word[1] if is_it else 0
    match = re.match(r"[cChH]\.[cC]\.?", "".join(t.text for t in tokens[index : index + 4]))
    return len(match[0]) if match else 0


def _without_commands(tokens: list[Token], marked: list[int]) -> list[Token]:
    result: list[Token] = []
    captioned: list[bool] = []  # for each open group, whether a brace's caption may follow it
    index, has_caption = 0, False
    while index < len(tokens):
        token, index = tokens[index], index + 1
        text = token.text
        if token.fault:
            result.append(token)
        elif text == "\\textit" and (word := _aside(tokens, index)):
            # This is how a symbol with an odd name is written, so nothing in it is notation.
            result += tokens[index - 1 : index + word[1]]
            index += word[1]
        elif text in _DROPPED:
            marked += [token.at] * (text == "\\color")
            index = _skip(tokens, index, _DROPPED[text]) if _DROPPED[text] else index
        elif text in _MARKS or text in _LAYOUT:
            marked += [token.at] * (text in _MARKS)
            index = _skip(tokens, index, _MARKS.get(text) or _LAYOUT.get(text, 0))
            has_caption = text.endswith(("brace", "bracket"))
        elif text in _STACKED and (stacked := _stacked(tokens, index)):
            result.append(token._replace(text=stacked[0]))
            index = stacked[1]
        elif text in ("\\xrightarrow", "\\xlongequal"):
            result.append(token._replace(text="\\to" if "arrow" in text else _RESTRICTED))
            index = _skip(tokens, index, 1)
        elif text in _FONTS and (inner := _aside(tokens, index)) and _is_formula(text, inner[0]):
            continue
        elif _is_decimal_comma(tokens, index - 1):
            result.append(tokens[index]._replace(text="."))
            index += 2
        elif _is_product_dot(tokens, index - 1):
            result.append(token._replace(text="\\cdot"))
        elif text == "." and flatten(tokens[index : index + 2]) == "..":
            result.append(token._replace(text="\\dots"))
            index += 2
        elif (text in WORDS or text in "cChH") and (length := _conjugate_length(tokens, index - 1)):
            result.append(token._replace(text=CONJUGATE))
            index += length - 1
        else:
            result.append(token)
            if text == "{":
                captioned.append(has_caption)
            elif text == "}" and captioned and captioned.pop():
                is_caption = flatten(tokens[index : index + 1]) in ("_", "^")
                index += is_caption and _caption_length(tokens, index + 1)
            has_caption = False
    return result


def _is_decimal_comma(tokens: list[Token], index: int) -> bool:
    """0{,}5, but not 1{,}000."""
    if tokens[index].text != "{" or not index:
        return False
    text = "".join(token.text for token in tokens[index - 1 : index + 7])
    return bool(re.match(r"\d\{,\}\d(?!\d\d(?!\d))", text))


def _is_product_dot(tokens: list[Token], index: int) -> bool:
    """As in n.d, with no space about it."""
    if tokens[index].text != "." or not 0 < index < len(tokens) - 1:
        return False
    before, dot, after = tokens[index - 1 : index + 2]
    is_letter = len(after.text) == 1 and after.text.isalpha() or after.text[1:] in GREEK
    is_tight = after.at == dot.at + 1 and dot.at == before.at + len(before.text)
    is_abbreviation = flatten(tokens[index + 2 : index + 3]) == "."  # i.e., s.s.
    return is_letter and is_tight and not is_abbreviation and before.text != "."


def _caption_length(tokens: list[Token], index: int) -> int:
    font = index < len(tokens) and tokens[index].text in WORDS
    return 1 + font + (_aside(tokens, index + font) or ([], 0))[1]


def _stacked(tokens: list[Token], index: int) -> tuple[str, int] | None:
    """A relation with a remark on it. One that names a limit or a case is no plain equality."""
    remark = _aside(tokens, index)
    below = remark and _aside(tokens, index + remark[1])
    if not remark or not below or (relation := flatten(below[0])) not in RELATIONS:
        return None
    restricted = relation in EQUALS and any(token.text in RELATIONS for token in remark[0])
    return _RESTRICTED if restricted else relation, index + remark[1] + below[1]


def _is_formula(font: str, tokens: list[Token]) -> bool:
    """Whether a font was put on a formula, as in \\mathrm{e^{x}}, and not on a name or a word."""
    texts = [token.text for token in tokens]
    if font in ("\\mathbf", "\\boldsymbol"):
        return bool(texts) and ("^" in texts or not whole_name(tokens))
    has_greek = len(texts) > 1 and any(text[0] == "\\" and text[1:].isalpha() for text in texts)
    return has_greek or bool({"^", "_"} & set(texts)) or flatten(tokens).isdigit()


def _without_idle_braces(tokens: list[Token]) -> list[Token]:
    """Braces about an equation, a sign or nothing would hide it from the statement."""
    idle: set[int] = set()
    opened: list[int] = []
    relating: set[int] = set()
    arguments: set[int] = set()
    second = -1  # where the second argument of a command would start
    for index, token in enumerate(tokens):
        if token.text == "{":
            before = tokens[index - 1].text if index else ""
            takes = before in ("^", "_") or before in _TAKE_ARGUMENTS or index == second
            arguments |= {index} if takes else set()
            opened.append(index)
        elif token.text == "}" and opened:
            start = opened.pop()
            if start in arguments:
                second = index + 1 if tokens[start - 1].text in ("\\frac", "\\binom") else second
                continue
            after = tokens[index + 1].text if index + 1 < len(tokens) else ""
            is_closed = start and _TAKES_A_POWER.fullmatch(tokens[start - 1].text)
            is_empty = index == start + 1 and (after not in ("^", "_") or is_closed)
            is_sign = index == start + 2 and tokens[start + 1].text in _ALONE | {CONJUGATE}
            if is_empty or is_sign or start in relating:
                idle |= {start, index}
                relating |= set(opened[-1:]) if start in relating else set()
        elif opened and (token.text in RELATIONS or token.text.startswith("\\label")):
            relating.add(opened[-1])
    return [token for index, token in enumerate(tokens) if index not in idle]


def _with_wide_spaces(tokens: list[Token], source: Source) -> list[Token]:
    """Several thin spaces part two equations as a \\quad does."""
    result, depth = tokens[:1], 0
    for before, token in zip(tokens, tokens[1:]):
        depth += (before.text == "{") - (before.text == "}")
        may_part = (
            not depth and token.text not in ("{", "^", "_") and 2 < token.at - before.at < 200
        )
        if may_part and _WIDE_SPACE.search(source.text, before.at + 1, token.at):
            result.append(Token("\\quad", token.at))
        result.append(token)
    return result
