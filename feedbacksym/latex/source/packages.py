"""What the macros of common packages mean, written in TeX. An author's own definitions win."""

from __future__ import annotations

from functools import cache

from .definitions import DEFINERS, read_name
from .macros import Macro
from .tape import Tape
from .vocabulary import DISPLAY_NAMES

# A project's own copy of one of these is not read: its internals would hide the meanings below.
KNOWN_PACKAGES = {
    *("physics", "braket", "commath", "siunitx", "mathtools", "nicefrac", "xfrac", "upgreek"),
    *("amsmath", "amssymb", "bm", "xspace", "ifthen", "etoolbox", "xparse", "import", "subfiles"),
}
_KERNEL = r"""
\def\empty{} \def\@empty{} \def\operator@font{\rm}
\def\@firstofone#1{#1} \def\@firstoftwo#1#2{#1} \def\@secondoftwo#1#2{#2} \def\@gobble#1{}
\def\ensuremath#1{#1} \def\mathchoice#1#2#3#4{{#1}} \def\TextOrMath#1#2{#2}
\def\texorpdfstring#1#2{#1} \def\mathpalette#1#2{#1\displaystyle{#2}}
\def\mathopen#1{#1} \def\mathclose#1{#1} \def\mathrel#1{#1} \def\mathbin#1{#1}
\def\mathinner#1{#1} \def\mathpunct#1{#1} \def\lefteqn#1{#1} \def\shoveleft#1{#1}
\def\shoveright#1{#1} \def\mathclap#1{{#1}} \def\mathllap#1{{#1}} \def\mathrlap#1{{#1}}
\newcommand\smash[2][]{{#2}} \newcommand\MoveEqLeft[1][]{} \def\require#1{}
\newcommand\added[2][]{#2} \newcommand\replaced[3][]{#2} \newcommand\deleted[2][]{}
\def\skew#1#2{#2} \def\mathmbox#1{#1}
\def\splitfrac#1#2{#1#2} \def\splitdfrac#1#2{#1#2}
\def\@ifstar#1#2{\@ifnextchar*{\@firstoftwo{#1}}{#2}}
\def\@star@or@long#1{\@ifstar{#1}{#1}} \def\new@command{\newcommand}
\def\renew@command{\renewcommand} \def\provide@command{\providecommand}
\def\subimportlevel#1#2#3{\subimport{#1}{#2}}
\def\@namedef#1{\expandafter\def\csname#1\endcsname} \def\csdef{\@namedef}
\def\@nameuse#1{\csname#1\endcsname} \def\csuse{\@nameuse}
\def\newboolean#1{\expandafter\newif\csname if#1\endcsname} \def\setboolean#1#2{\@nameuse{#1#2}}
\def\newtoggle#1{\newboolean{@#1}} \def\settoggle#1{\setboolean{@#1}}
\def\toggletrue#1{\settoggle{#1}{true}} \def\togglefalse#1{\settoggle{#1}{false}}
\def\iftoggle#1{\ifthenelse{\boolean{@#1}}}
\NewDocumentCommand\gls{s o m}{\@nameuse{gls:#3}}
\NewDocumentCommand\glssymbol{s o m}{\@nameuse{glssymbol:#3}}
\newcommand\glsxtrnewsymbol[3][]{\newglossaryentry{#2}{name={#3},symbol={#3}}}
\newenvironment{numcases}[1]{\begin{equation}#1\begin{cases}}{\end{cases}\end{equation}}
"""
_PHYSICS = r"""
\NewDocumentCommand\@fenced{m m s t\big t\Big t\bigg t\Bigg o m}{\left#1#9\right#2}
\def\pqty{\@fenced()} \def\bqty{\@fenced[]} \def\Bqty{\@fenced\{\}} \def\vqty{\@fenced||}
\def\abs{\@fenced||} \def\absolutevalue{\@fenced||} \def\norm{\@fenced\|\|}
\def\order{\mathcal{O}\@fenced()} \def\flatfrac{\frac}
\NewDocumentCommand\qty{t\big t\Big t\bigg t\Bigg}{\@ifnextchar({\@qtyround}{%
  \@ifnextchar[{\@qtysquare}{\@ifnextchar|{\@qtybars}{\@qtycurly}}}}
\def\quantity{\qty}
\NewDocumentCommand\@qtyround{r()}{\left(#1\right)}
\NewDocumentCommand\@qtybars{r||}{\left|#1\right|}
\NewDocumentCommand\@qtysquare{r[] g g}{\IfValueTF{#3}{\noexpand\qty[#1]{#2}{#3}}{%
  \left[#1\right]\IfValueT{#2}{{#2}}}}
\NewDocumentCommand\@qtycurly{m g}{\IfValueTF{#2}{\noexpand\qty{#1}{#2}}{%
  \@ifpackageloaded{physics}{\Bqty{#1}}{%
  \@ifpackageloaded{siunitx}{\noexpand\qty{#1}}{\Bqty{#1}}}}}
\NewDocumentCommand\@part{m m g}{\IfValueTF{#3}{\operatorname{#2}\left(#3\right)}{\noexpand#1}}
\def\Re{\@part\Re{Re}} \def\Im{\@part\Im{Im}}
\def\real{\@part\real{Re}} \def\imaginary{\@part\imaginary{Im}}
\def\sine{\sin} \def\cosine{\cos} \def\tangent{\tan} \def\arcsine{\arcsin} \def\arccosine{\arccos}
\def\arctangent{\arctan} \def\exponential{\exp} \def\naturallogarithm{\ln}
\DeclareMathOperator\tr{tr} \DeclareMathOperator\Tr{Tr} \DeclareMathOperator\trace{tr}
\NewDocumentCommand\dd{o g}{\mathrm{d}\IfValueT{#1}{^{#1}}\IfValueT{#2}{#2}}
\NewDocumentCommand\@derivative{m s o m g}{\IfValueTF{#5}%
  {\frac{#1\IfValueT{#3}{^{#3}}#4}{#1#5\IfValueT{#3}{^{#3}}}}%
  {\frac{#1\IfValueT{#3}{^{#3}}}{#1#4\IfValueT{#3}{^{#3}}}}}
\def\dv{\@derivative{\mathrm{d}}} \def\derivative{\dv} \def\partialderivative{\pdv}
\NewDocumentCommand\pdv{s o m g g}{\IfValueTF{#5}{\frac{\partial^2#3}{\partial#4\partial#5}}%
  {\IfValueTF{#2}{\@derivative\partial[#2]}{\@derivative\partial}{#3}{#4}}}
\NewDocumentCommand\ket{s m}{|#2\rangle} \NewDocumentCommand\bra{s m}{\langle#2|}
\def\Ket{\ket} \def\Bra{\bra} \def\Braket#1{\langle#1\rangle}
\NewDocumentCommand\ip{s m g}{\langle#2|\IfValueTF{#3}{#3}{#2}\rangle} \def\innerproduct{\ip}
\NewDocumentCommand\braket{s m g}{\IfValueTF{#3}{\ip{#2}{#3}}{%
  \@ifpackageloaded{physics}{\ip{#2}{#2}}{\langle#2\rangle}}}
\NewDocumentCommand\op{s m g}{|#2\rangle\langle\IfValueTF{#3}{#3}{#2}|}
\def\dyad{\op} \def\ketbra{\op} \def\outerproduct{\op}
\NewDocumentCommand\mel{s s m m m}{\langle#3|#4|#5\rangle} \def\matrixel{\mel}
\NewDocumentCommand\ev{s s m g}{\IfValueTF{#4}{\mel{#4}{#3}{#4}}{\langle#3\rangle}}
\def\expval{\ev} \def\expectationvalue{\ev}
\NewDocumentCommand\comm{s m m}{\left[#2,#3\right]}
\NewDocumentCommand\acomm{s m m}{\left\{#2,#3\right\}}
\NewDocumentCommand\eval{s g}{\IfValueTF{#2}{\left.#2\right|}{\noexpand\eval}}
\NewDocumentCommand\qq{s m}{\quad\text{#2}\quad} \def\qc{,\quad} \def\qcc{\qq{c.c.}}
\NewDocumentCommand\vb{s m}{\IfBooleanTF{#1}{\boldsymbol{#2}}{\mathbf{#2}}}
\NewDocumentCommand\va{s m}{\vec{\mathbf{#2}}} \NewDocumentCommand\vu{s m}{\hat{\mathbf{#2}}}
\def\pmqty#1{\begin{pmatrix}#1\end{pmatrix}} \def\bmqty#1{\begin{bmatrix}#1\end{bmatrix}}
\def\vmqty#1{\begin{vmatrix}#1\end{vmatrix}} \def\@mqty#1{\begin{matrix}#1\end{matrix}}
\NewDocumentCommand\@mqtyround{r()}{\pmqty{#1}} \NewDocumentCommand\@mqtysquare{r[]}{\bmqty{#1}}
\NewDocumentCommand\@mqtybars{r||}{\vmqty{#1}}
\NewDocumentCommand\mqty{s}{\@ifnextchar({\@mqtyround}{%
  \@ifnextchar[{\@mqtysquare}{\@ifnextchar|{\@mqtybars}{\@mqty}}}}
"""
# Many authors have a \del of their own, for \partial or \nabla.
_COMMATH = r"""
\def\del{\@ifpackageloaded{commath}{\@fenced()}{\noexpand\del}}
\def\sbr{\@fenced[]} \def\cbr{\@fenced\{\}} \def\envert{\@fenced||} \def\dif{\mathrm{d}}
"""
_WORDS = "".join(
    rf"\def\q{word}{{\qq{{{word}}}}}"
    for word in ("and", "or", "for", "if", "else", "otherwise", "then", "given", "since")
)
_BARE_DISPLAYS = "".join(
    rf"\def\{name}{{\begin{{{name}}}}}\def\end{name}{{\end{{{name}}}}}" for name in DISPLAY_NAMES
)
# The usual shortcuts, for a manuscript whose own package is not at hand.
_SHORTCUTS = "".join(
    rf"\def\b{end}{{\begin{{{name}}}}}\def\e{end}{{\end{{{name}}}}}"
    for end, name in {
        "e": "equation",
        "eq": "equation",
        "ea": "eqnarray",
        "eqa": "eqnarray",
    }.items()
)


@cache
def built_in() -> dict[str, Macro]:
    tape = Tape(_KERNEL + _PHYSICS + _COMMATH + _WORDS + _BARE_DISPLAYS + _SHORTCUTS)
    macros: dict[str, Macro] = {}
    while token := tape.next():
        if token.text in DEFINERS:
            macros.update(DEFINERS[token.text](read_name(tape), tape))
    return macros
