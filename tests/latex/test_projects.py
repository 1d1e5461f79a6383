"""Finding the maths of projects, pages and pasted text, and expanding its macros."""

import json
import random

import pytest
import sympy as sp

import feedbacksym as fs
from feedbacksym.latex.source import from_text, load, maths_in
from feedbacksym.latex.tokens import tokenize


def spelled(tokens):
    return " ".join("FAULT" if token.fault else token.text for token in tokens)


def plain(*formulas):
    return [spelled(tokenize(formula)).replace("?", "FAULT") for formula in formulas]


def formulas(source, whole=False):
    return [spelled(maths.tokens) for maths in maths_in(source, whole) if maths.tokens]


@pytest.fixture
def project(tmp_path):
    def write(text, files=None, root="main.tex"):
        for name, content in {root: text, **(files or {})}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content, encoding="utf-8")
        return load(tmp_path / root)

    return write


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (
            r"\left< n \right> \big<m\big> ⟨k⟩",
            r"\langle n \rangle \langle m \rangle \langle k \rangle",
        ),
        (r"\Vert \| \mid \lVert \rVert \left\| \right\|", r"| | | \lvert \rvert \lvert \rvert"),
        (r"{a \rm b \bf c} d", r"{ a \mathrm { b } \mathbf { c } } d"),
        (r"{\cal L} x_\rm{e} y", r"{ \mathcal { L } } x _ \mathrm { e } y"),
        (r"\bm k \mathscr L", r"\boldsymbol k \mathcal L"),
        (r"a + 1 \over b", r"\frac { a + 1 } { b }"),
        (r"c \left( a \over b \right) d", r"c ( \frac { a } { b } ) d"),
        (r"{{a \over b} \over c}", r"{ \frac { { \frac { a } { b } } } { c } }"),
        (r"a \kern-1.5pt b \mkern 3mu 2 \hskip 1em plus 1fil c \kern.5\arraycolsep d", "a b 2 c d"),
        (r"a \hspace*{1cm} \rule[1pt]{0pt}{2ex} \phantom{\frac{1}{2}} \strut \small b", "a b"),
        (r"a = b \hspace{1cm} c = d", r"a = b \quad c = d"),
        (r"a \tag*{\ref{x}} \eqno 3 \hfill", r"a \quad 3 \quad"),
        (
            "± ∓ ≃ ≪ ∝ † ħ 𝑥 𝛾 𝜖 𝐤",
            r"\pm \mp \simeq \ll \propto \dagger \hbar x \gamma \epsilon \mathbf k",
        ),
        (r"a =: b \coloneq c \triangleq d := e", r"a \equiv b \equiv c \equiv d \equiv e"),
        (r"\upgamma \uppi \varGamma \Upomega \varphi", r"\gamma \pi \Gamma \Omega \varphi"),
    ],
)
def test_normalisation(typed, expected):
    assert spelled(tokenize(typed)) == expected


HOOK = r"\let\old\sqrt \def\sqrt{\mathpalette\hook} \def\hook#1#2{\setbox0=\hbox{$#1\old{#2}$}}"
MACROS = [
    (r"\newcommand\g\gamma \newcommand{\1}{x} \def\a@b{y}", r"\g\1\a@b", r"\gamma xy"),
    (r"\newcommand{\p}[2][2]{#2^{#1}}", r"\p{a} \p[{[3]}]b", "a^{2} b^{[3]}"),
    (r"\def\a{x} \providecommand\a{y} \providecommand\frac{z}", r"\a\frac12", r"x\frac12"),
    (r"\def\r(#1,#2){#1/#2} \def\u#1\stop{[#1]}", r"\r({a,b},c) \u xy\stop", "a,b/c [xy]"),
    (r"\def\a{x} \let\b=\a \edef\c{\a\a} \def\a{y}", r"\a\b\c", "yxxx"),
    (r"\def\a{x} \edef\a{\a y}", r"\a", "xy"),
    (r"\let\t\phi \let\phi\varphi \let\varphi\t", r"\phi\varphi", r"\varphi\phi"),
    (r"\let\o\frac \renewcommand\frac[2]{\o{#2}{#1}}", r"\frac ab", r"\frac{b}{a}"),
    (r"\renewcommand\hat{\widehat} \renewcommand\le\leqslant", r"\hat x\le", r"\hat x\le"),
    (r"\DeclareMathOperator*{\am}{am}", r"\am x", r"\operatorname{am}x"),
    (
        r"\DeclarePairedDelimiter\m{\lvert}{\rvert}",
        r"\m*{a}\m[\big]b",
        r"\lvert a\rvert\lvert b\rvert",
    ),
    (r"\DeclarePairedDelimiterX\i[2]\langle\rangle{#1,#2}", r"\i ab", r"\langle a,b\rangle"),
    (
        r"\NewDocumentCommand\f{s o O{0} m}{\IfBooleanT{#1}{-}#4_#3\IfNoValueF{#2}{^#2}}",
        r"\f a \f*[2][1]b",
        "a_0 -b_1^2",
    ),
    (
        r"\NewDocumentCommand\f{r() t' g}{#1\IfBooleanTF#2{1}{0}\IfValueT{#3}{#3}}",
        r"\f((a))'{b}",
        "(a)1b",
    ),
    (r"\NewDocumentCommand\f{e{^_}}{#1/#2}", r"\f_a^b", "b/a"),
    (r"\newcommand\f[1]{\ifthenelse{\equal{#1}{}}{0}{#1}}", r"\f{}\f{a}", "0a"),
    (r"\def\f#1{\ifx\relax#1\relax 0\else#1\fi}", r"\f{}\f{\dagger}", r"0\dagger"),
    (r"\def\f#1{\def\t{#1}\ifx\t\empty 0\else#1\fi}", r"\f{}\f{ab}", "0ab"),
    (r"\def\f#1{\if\relax\detokenize{#1}\relax 0\else#1\fi}", r"\f{}\f{ab}", "0ab"),
    (r"\def\f{\ifmmode a\else$b$\fi\xspace}", r"\protect\f", "a"),
    (r"\def\f{\@ifstar\a\b}\def\a#1{-#1}\def\b#1{+#1}", r"\f*x\f y", "-x+y"),
    (r"\def\f{\ensuremath{\mathchoice{a}{b}{c}{d}}}", r"\f", "{a}"),
    (r"\newif\ifx@ \x@true \ifx@\def\a{1}\else\def\a{2}\fi", r"\a", "1"),
    (r"\newtoggle{t}\iftoggle{t}{\def\a{1}}{\def\a{2}}", r"\a", "2"),
    (r"\def\inv{\frac{1}} \def\v{\mathbf}", r"\inv{a} x_\v{k}", r"\frac{1}{a} x_\mathbf{k}"),
    (r"\def\a{x+1} \def\b{2y}", r"\frac\a\b e^\b", r"\frac{x+1}{2y} e^{2y}"),
    (r"\expandafter\def\csname a\endcsname{x}", r"\a", "x"),
    (r"\def\({\left(} \def\){\right)}", r"\(a\)", "(a)"),
    (r"\newcommand\lb[1]{\label{eq:#1}}", r"a\lb{x}", r"a\label{eq:x}"),
    (r"\def\a{1} {\def\a{2}} \begin{x}\def\a{3}\end{x} {\gdef\b{4}}", r"\a\b", "14"),
    (r"\def\a{1} \appto\a{2} \g@addto@macro\small{\x}", r"\small\a", "12"),
    (r"\def\a{1} \cs_set:Npn \a {2}", r"\a", "?"),
    (r"\def\d{\@star@or@long\e}\def\e#1{\renew@command{#1}} \d{\a}[1]{#1#1}", r"\a x", "xx"),
    (r"\def\b#1{\mbox{\boldmath $#1$}}", r"\b k", r"\boldsymbol{k}"),
    (r"\AtBeginDocument{\def\a{2}} \def\a{1} \begin{document}", r"\a", "2"),
    (HOOK, r"\sqrt{a}", r"\sqrt{a}"),
    (r"\let\l\left \renewcommand\left{\mathopen{}\mathclose\bgroup\l}", r"\left(a\right)", "(a)"),
    (
        r"\newglossaryentry{r}{name={\ensuremath{\Gamma}}, description={a, b}}",
        r"\gls{r}",
        r"\Gamma",
    ),
    (r"\def\a{1} \RenewDocumentCommand\a{v}{2}", r"\a + b", "? + b"),
    (r"\def\a{1} \ifdim\x>1pt \def\a{2}\fi", r"\a", "?"),
    (r"\@ifclassloaded{x}{\def\a{1}}{\def\a{2}}", r"\a", "?"),
    (r"\def\a{\ifdim\x=1pt a\else b\fi}", r"\a c", "? c"),
    (r"\def\a{\a\a}", r"P = \a", "P = " + "?" * 51),
    (r"\newcommand\abs[1]{A(#1)}", r"\abs x", "A(x)"),
    ("", r"\qty(a(b))\qty\big[c]\qty{d}\qty|e|", r"(a(b))[c]\{d\}\lvert e\rvert"),
    ("", r"\qty{5}{\hertz} \qty[x]{5}{m} \SI{1}{s}", r"\qty{5}{\hertz} \qty[x]{5}{m} \SI{1}{s}"),
    ("", r"\abs*{a}\norm{b}\pqty{c}", r"\lvert a\rvert\lvert b\rvert(c)"),
    ("", r"\ev{n}\order{x}\flatfrac ab", r"\langle n\rangle\mathcal{O}(x)\frac ab"),
    ("", r"\Re{z}\Im(z)\sin[2](x)\sin[a](b)", r"\operatorname{Re}(z)\Im(z)\sin^{2}(x)\sin[a](b)"),
    (
        "",
        r"\dv{f}{x}\pdv[2]{f}{x}",
        r"\frac{\mathrm{d}f}{\mathrm{d}x}\frac{\partial^{2}f}{\partial x^{2}}",
    ),
    ("", r"\mel{a}{b}{c}\braket{n}", r"\langle a|b|c\rangle\langle n\rangle"),
    (r"\usepackage{physics}", r"\braket{n}\sin[n](x)", r"\langle n|n\rangle\sin^{n}(x)"),
    ("", r"a\qfor b\qc\mqty(1&2)", r"a\quad\text{for}\quad b,\quad\begin{pmatrix}1&2\end{pmatrix}"),
    ("", r"\del{a}\sbr{b}", r"\del{a}[b]"),
    (r"\usepackage{amsmath, commath}", r"\del{a}", "(a)"),
    ("", r"\num{1,5}\num{2e-3}\num{1.2(3)}", r"1.5(2\cdot10^{-3})?"),
    ("", r"\frac{\splitfrac{a}{+b}}{c}", r"\frac{a+b}{c}"),
    ("", r"\text{$\Gamma $L} \text{for $x>0$}", r"\text{\Gamma L} \text{for} x>0"),
]


@pytest.mark.parametrize(("preamble", "typed", "meant"), MACROS)
def test_macros(project, preamble, typed, meant):
    assert formulas(project(f"{preamble}\n${typed}$")) == plain(meant)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\begin {equation}a\end {equation} \begin{math}b\end{math} $c$$d$ $$e$$ \(f\)", "abcdef"),
        (r"\begin{empheq}[box=\fbox]{align}a\end{empheq} \begin{xalignat}{2}b\end{xalignat}", "ab"),
        (r"\def\be{\b}\def\b{\begin{equation}}\def\ee{\end{equation}} \be a\ee $b$", "ab"),
        (r"\newcommand\eq[1]{\begin{align}#1\end{align}} \eq{a} \eq{b}", "ab"),
        (r"\newcommand\eq[2]{\begin{#1}#2\end{#1}} \eq{align}{a}", "a"),
        (r"\newenvironment{e}[1]{\equation#1}{\endequation} \begin{e}{a}\end{e}", "a"),
        (r"\NewEnviron{e}{\[\BODY\]} \begin{e}a\end{e}", "a"),
        (r"\def\[{\begin{equation}}\def\]{\end{equation}} \[a\]", "a"),
        (r"\newcommand\hide[1]{} \hide{$x$} $a$", "a"),
        (r"\iffalse $x$ \ifx a\else $y$\fi \iff \else $a$ \fi $b$", "ab"),
        (r"\ifunknown $a$ \else $b$ \fi", "ab"),
        (r"\def\v{a} $\v$ \def\v{b} $\v$", "ab"),
        (r"\title{$\v$} \newcommand\v{a}", "a"),
        (r"\def\v{x} \def\set#1{\def\v{#1}} \set{a} $\v$", "a"),
        ("costs 5$ only\n\n$a$ and 5$ \\[b\\]", "ab"),
        ("$a\n% remark\n$ $b$", "ab"),
        (r"\url{x%20y} $a$ \href{x%20}{$b$} \lstinline|$| \verb+%+ $c$ \lstinline{$} $d$", "abcd"),
        (r"\begin{minted}{sh}$x$\end{minted}\begin{Verbatim}$\end{Verbatim} $a$", "a"),
        (r"\begin{tikzpicture}\node at ($(p)+($(q)$)$) {$a$};\end{tikzpicture} ($b$)", "ab"),
        (r"$$\begin{align}a\end{align}$$ $b$", "ab"),
        (r"\begin{document}$a$\end{document} $x$", "a"),
        (r"\begin{dmath}[label={x}]a\end{dmath}", [r"\label{x}a"]),
        (
            r"\begin{subequations}\label{x}\begin{align}a\\b\end{align}\end{subequations}\[c\]",
            [r"\label{x}a\\\label{x}b", "c"],
        ),
        (r"\begin{align}a\intertext{so $b$}\end{align}", [r"a\intertext{so b}", "b"]),
        ("\\begin{equation} P = a\n\n$b$ \\[c\\]", ["P = ? a ?", "b", "c"]),
    ],
)
def test_finding_maths(project, text, expected):
    assert formulas(project(text)) == plain(*expected)


def test_typed_tokens_keep_their_place(project):
    text = r"\def\f#1{2#1} $\f{x}$"
    [maths] = maths_in(project(text))
    assert [token.at for token in maths.tokens] == [text.rindex(r"\f"), text.index("x")]


def test_an_exploding_macro_costs_only_its_uses(project):
    doubling = "".join(rf"\def\m{'x' * k}{{\m{'x' * (k + 1)}\m{'x' * (k + 1)}}}" for k in range(40))
    found = maths_in(project(doubling + r"\def\a{b}" + r"\[P = \m \\ Q = \a\]" * 30))
    assert {spelled(maths.tokens) for maths in found} == set(plain(r"P = ? \\ Q = b"))
    assert isinstance(found[0].tokens[2].fault, fs.LimitError)
    assert "main.tex, line 1: macros expand past" in str(found[0].tokens[2].fault)


def test_the_macro_limit_grows_with_the_text(project, monkeypatch):
    monkeypatch.setattr("feedbacksym.latex.source.expansion.MOST_MACRO_TOKENS", 1000)
    source = project(r"\def\h{\frac{a+b}{c+d}}" + r"It is $\h$ again. " * 1000)
    assert set(formulas(source)) == set(plain(r"\frac{a+b}{c+d}"))


def test_a_loop_is_named(project):
    [maths] = maths_in(project("\\def\\x{\\y}\\def\\y{\\x}\n$\\x$"))
    assert "line 2: the macro \\x is circular" in str(maths.tokens[0].fault)


def test_files_are_followed(project):
    source = project(
        r"""\documentclass{thesis}\usepackage[x]{amsmath, sty/defs}
        \def\dir{parts}\newcommand\chap[1]{\include{\dir/#1}}\def\unused{\input{absent}}
        \makeatletter\def\input@path{{far/}}\makeatother
        \begin{document}
        \chap{one} $\cls$ \subimport{parts/}{two} \input four
        \subfile{parts/five} \InputIfFileExists{six}{}{$x$}
        \begin{equation}\input{seven}\end{equation} $\sty$
        \end{document}""",
        {
            "thesis.cls": r"\LoadClass{book}\RequirePackage{inner} $x$",
            "inner.sty": r"\def\cls{b}",
            "sty/defs.sty": r"\newcommand\sty{h}",
            "parts/one.tex": "\n$a$ \\endinput\n$x$",
            "parts/two.tex": r"\subimport{deep/}{three}",
            "parts/deep/three.tex": r"\input{leaf}",
            "parts/deep/leaf.tex": "$c$",
            "far/four.tex": "$d$",
            "parts/five.tex": r"\documentclass{x}\def\sty{x}\begin{document}$e$\end{document}$x$",
            "six.tex": "$f$",
            "seven.tex": "g",
        },
    )
    assert formulas(source) == list("abcdefgh")
    assert not source.unread
    assert [source.locate(maths.tokens[0].at) for maths in maths_in(source)] == [
        *(("parts/one.tex", 2), ("main.tex", 5), ("parts/deep/leaf.tex", 1), ("far/four.tex", 1)),
        *(("parts/five.tex", 1), ("six.tex", 1), ("seven.tex", 1), ("main.tex", 7)),
    ]


@pytest.mark.parametrize(
    "part",
    [
        r"\documentclass[../main]{subfiles}\begin{document}$\a$\end{document}",
        "% !TEX root = ../main.tex\n$\\a$",
    ],
)
def test_a_part_has_the_macros_of_its_main_file(project, part):
    main = r"\documentclass{book}\input{defs}\begin{document}$x$\input{gone}\input{ch/one}\def\a{y}"
    source = project(part, {"main.tex": main, "defs.tex": r"\def\a{b}"}, root="ch/one.tex")
    assert formulas(source) == ["b"]
    assert source.locate(maths_in(source)[0].start) == ("one.tex", 1 + part.count("\n"))
    assert not source.unread


def test_files_that_are_not_read_are_listed(project):
    source = project(
        r"""\documentclass{book}\usepackage{amsmath}\input xy \input{macros}\begin{document}
        \input{one} \begin{figure}\input{two}\end{figure} \resizebox{1cm}{!}{\input{three}}
        \input{figures/four} \input{main.bbl} \input{main} \input{\unknown/five} $a$"""
    )
    assert formulas(source) == ["a"]
    assert [(unread.name, unread.may_hold_equations) for unread in source.unread] == [
        *(("macros", False), ("one", True), ("two", False), ("three", False)),
        *(("figures/four", False), ("main.bbl", False), ("main", True), (r"\unknown/five", True)),
    ]
    assert source.unread[1][1:3] == ("main.tex, line 2", "there is no such file")
    assert "circular" in source.unread[6].reason


def test_an_unknown_way_to_include_a_file_is_named(project):
    source = project(r"\includepart{parts}{one} \includegraphics{one}", {"parts/one.tex": "$x$"})
    assert source.unread == [
        ("parts/one", "main.tex, line 1", r"\includepart is not followed", True)
    ]


def test_a_missing_root_is_refused(tmp_path):
    with pytest.raises(fs.InputError, match="no such file"):
        load(tmp_path / "absent.tex")


PAGE = r"""# One
We kept 95% at $5 and $10, so $a$ and `$x$` and $`b`$. <!-- $x$ -->
```python
cost = "$x$"
```
> $$
> c
> $$ (first)

$$\newcommand{\v}{d}$$
## Two
```{math}
:label: second

\v
```
````{note}
```math
e
```
$$f$$ {#eq-third}
````
\begin{align}
g % remark
\end{align}
"""


def test_markdown(project):
    source = project(PAGE, root="page.md")
    expected = ["a", "b", r"\label{first}c", r"\label{second}d", "e", r"\label{eq-third}f", "g"]
    assert formulas(source) == plain(*expected)
    found = [(t, m) for m in maths_in(source) for t in m.tokens if t.text.isalpha()]
    assert [source.locate(token.at)[1] for token, _ in found] == [2, 2, 7, 15, 19, 21, 24]
    assert [maths.section for _, maths in found] == [1, 1, 1, 2, 2, 2, 2]
    assert [maths.displayed for _, maths in found] == [False] * 2 + [True] * 5


def test_notebook(project):
    cells = [("code", "'$x$'"), ("code", "%%latex\n$a$"), ("markdown", ["Then\n", "$$b$$"])]
    text = json.dumps({"cells": [{"cell_type": kind, "source": lines} for kind, lines in cells]})
    source = project(text, root="a.ipynb")
    assert formulas(source) == ["a", "b"]
    at = maths_in(source)[1].start
    assert (source.locate(at), source.place(at)) == (("a.ipynb#3", 2), "a.ipynb, cell 3, line 2")
    with pytest.raises(fs.InputError, match="not valid JSON"):
        project(text[:-1], root="a.ipynb")


a, b, c, gamma, a_b = SYMBOLS = sp.symbols("a b c gamma a_b", positive=True)


@pytest.mark.parametrize(
    ("pasted", "expected"),
    [
        (r"{\displaystyle P={\frac {\gamma }{a}}.}", gamma / a),
        ("so that\nP = γ a 2 {\\displaystyle P={\\frac {\\gamma }{a^{2}}}} holds", gamma / a**2),
        (r"a + {\displaystyle a}", 2 * a),
        (r"b {\displaystyle \frac{a}{c}}", a * b / c),
        (r'With <math>a</math>, :<math display="block">P = a b</math>', a * b),
        (r"a/b c Sqrt[\[Gamma]]", a * c * sp.sqrt(gamma) / b),
        ("E^(-I a) Subscript[a, b]", sp.exp(-sp.I * a) * a_b),
        ("a^-2 b/2 c", b * c / a**2 / 2),
        ("P == -Sin[a]^2 + Log[2, b] Exp[a]", sp.log(b, 2) * sp.exp(a) - sp.sin(a) ** 2),
        ("1.5`*^-3 a + 2.` Abs[b]", 3 * a / 2000 + 2 * b),
        (r"\text{2.5$\grave{ }$*${}^{\wedge}$-1} \gamma", gamma / 4),
        (r"\newcommand\h{\frac12} \h a", a / 2),
    ],
)
def test_pasted_text(pasted, expected):
    assert fs.read_latex(pasted, SYMBOLS) == expected


def test_dollars_inside_a_pasted_formula_delimit_nothing():
    found = formulas(from_text(r"\frac{\text{$\Gamma $L}}{2}"), whole=True)
    assert found == plain(r"\frac{\text{\Gamma L}}{2}")


PIECES = r"""{ } { } [ ] ( ) $ $ $$ # #1 % & ^ _ = * ` ``` a 1 , \\ \a \b \a \def \edef \let \global
\newcommand \NewDocumentCommand {m} {o} \newenvironment \DeclarePairedDelimiter \newif \ifx \iffalse
\iftrue \else \fi \unless \ifthenelse \equal \csname \endcsname \expandafter \noexpand \input {main}
\import \usepackage \documentclass {subfiles} \begin \end \begin{document} \end{document} \[ \] \(
\begin{align} \end{align} \begin{dmath} \qty \num \sin \frac \over \rm \left \right \text \kern \tag
\label \intertext \endinput \AtBeginDocument \ensuremath \newglossaryentry \verb \InputIfFileExists
{\displaystyle <math> </math> Sqrt[ \[Gamma] ² ̄ 𝐤 \ \@ifstar {math} :::"""


@pytest.mark.parametrize("root", ["main.tex", "main.md", None])
def test_any_text_gives_maths_or_a_clear_error(project, root):
    generator = random.Random(1)
    for _ in range(400):
        pieces = generator.choices(
            [*PIECES.split(), " ", "\n", "\n\n", "\0"], k=generator.randint(1, 40)
        )
        text = generator.choice(["", " "]).join(pieces)
        try:
            source = project(text, root=root) if root else from_text(text)
            found = maths_in(source, whole=not root)
        except fs.FeedbackError:
            continue
        assert all(0 <= token.at < len(source.text) for maths in found for token in maths.tokens)


def test_tagged_parts_are_read_and_an_unknown_way_to_include_is_named(project):
    files = {"one.tex": "$x$\n%<*body>\n$y$\n%</body>\n$z$", "two.tex": "$w$"}
    text = r"\ExecuteMetaData[one.tex]{body} \texttt{two.tex} \pull[two.tex]{a} \bibinput{one}"
    source = project(text, files)
    assert formulas(source) == ["y"] and source.place(source.text.index("y$")) == "one.tex, line 3"
    assert [(x.name, x.may_hold_equations) for x in source.unread] == [("two.tex", True)]
