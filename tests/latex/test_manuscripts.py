import pytest
import sympy as sp

import feedbacksym as fs

a, b = sp.symbols("a gamma", positive=True)
PAPER = r"""\documentclass{article}
\newcommand{\half}{\frac{1}{2}}
\newcommand{\sq}[2][2]{\left(#2\right)^{#1}}
\def\be{\begin{equation}} \def\ee{\end{equation}}
\DeclareMathOperator{\sech}{sech}
\begin{document}
Schrödinger set $u = 1$, at 5\% cost. % $w = 99$
\section{One}
\be \label{main} P = \half \sq{u + v} \sech(a) \ee
\begin{eqnarray}
 u &=& a + w~, \\ % u = 7
 v &=& \sq[3]{\gamma} \nonumber \\
   & & - 1. \label{second}
\end{eqnarray}
Here $w \equiv 2a$.
\begin{multline}\label{long} Q = \bigl[ a \\ + \gamma \bigr] \\ \times 3 \end{multline}
\begin{align} R &= P - P \\ &= a^2, & S &= 2R \label{pair} \end{align}
\iffalse $w = 5$ \fi
\section{Two}
Now $w = 3a$, and $T = w$.
\end{document}
"""
MAIN = (3 * a + b**3 - 1) ** 2 * sp.sech(a) / 2


def read(tmp_path, text=PAPER, encoding="utf-8", **choice):
    (tmp_path / "paper.tex").write_bytes(text.encode(encoding))
    return fs.Manuscript(tmp_path / "paper.tex").equation([a, b], **choice).expr


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    assert read(tmp_path, PAPER.replace("\n", newline), encoding, label="main") == MAIN


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"left": "P"}, MAIN),
        ({"label": "second"}, b**3 - 1),
        ({"label": "long"}, 3 * (a + b)),
        ({"label": "pair"}, 2 * a**2),
        ({"left": "T"}, 3 * a),
    ],
)
def test_picking_an_equation(tmp_path, choice, expected):
    assert read(tmp_path, **choice) == expected


def test_inputs_are_followed_and_errors_name_their_file(tmp_path):
    (tmp_path / "part.tex").write_text("\n$u = a^2$ and $v = \\oops$")
    assert read(tmp_path, r"\input{part} $P = 2u$", left="P") == 2 * a**2
    with pytest.raises(fs.LatexError, match="part.tex, line 2"):
        read(tmp_path, r"\input{part} $P = 2v$", left="P")


DOUBLING = "".join(rf"\def\m{'x' * k}{{\m{'x' * (k + 1)}\m{'x' * (k + 1)}}}" for k in range(40))
REFUSED = {
    "definitions are circular": "$P = u$, $u = 2 v$, $v = u + a$",
    "macro .* is circular": r"\def\x{\y}\def\y{\x} $P = \x$",
    "macros expand past": DOUBLING + r"$P = \m$",
    "more than one way": "$P = u$, $u = a$, $u = 2a$",
    "defined in over 30 ways": "$P = u$" + "".join(f"$u = x_{{{k}}}$" for k in range(99)),
    "Not read: missing": r"\input{missing}",
    "past the limit of 10 MB": "x" * 10_000_001,
    "past the limit of": "$P = u_{0}$"
    + "".join(rf"$u_{{{k}}} = \sin u_{{{k + 1}}} + a u_{{{k + 1}}}$" for k in range(45))
    + "$u_{45} = a$",
    "unknown left side": "$Q = a$",
    "never closed": r"\begin{equation} P = a",
    "cannot read": r"\[ P = u \] \[ u = \oops \] $u = 1$",
}


@pytest.mark.parametrize(("message", "text"), REFUSED.items(), ids=list(REFUSED))
def test_refusals(tmp_path, message, text):
    with pytest.raises(fs.FeedbackError, match=message):
        read(tmp_path, text, left="P")
