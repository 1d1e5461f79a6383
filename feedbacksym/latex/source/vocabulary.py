"""The standard commands that give a document its structure, or that formulas are made of."""

from __future__ import annotations

from ..tokens import GREEK, commands

DISPLAY_NAMES = [
    *("equation", "align", "eqnarray", "multline", "gather", "flalign", "alignat", "xalignat"),
    *("xxalignat", "displaymath", "IEEEeqnarray", "dmath", "dseries", "empheq", "subeqnarray"),
]
DISPLAYS = {
    f"\\begin{{{name}{star}}}": f"\\end{{{name}{star}}}"
    for name in DISPLAY_NAMES
    for star in ("", "*")
} | {"\\[": "\\]"}
INLINES = {"\\(": "\\)", "\\begin{math}": "\\end{math}"}
DELIMITERS = {mark for pair in (DISPLAYS | INLINES).items() for mark in pair}
SECTIONS = commands("section subsection chapter appendix")
IMPORTS = commands("import inputfrom includefrom subimport subinputfrom subincludefrom")
INPUTS = IMPORTS | commands(
    "input include subfile subfileinclude includestandalone InputIfFileExists loadglsentries "
    "ExecuteMetaData"
)
PACKAGES = commands("usepackage RequirePackage RequirePackageWithOptions")
CLASSES = commands("documentclass LoadClass LoadClassWithOptions")
FRACTIONS = commands("frac dfrac tfrac cfrac nicefrac sfrac binom")
ACCENTS = commands("sqrt bar overline vec hat widehat tilde widetilde dot ddot check underline")
TEXTS = commands("text textrm textnormal textup textit textbf textsf mbox hbox fbox")
FONTS = commands(
    "mathrm mathbf mathit mathsf mathcal mathscr mathbb boldsymbol bm pmb operatorname rm bf cal"
)
FUNCTIONS = commands(
    "sin cos tan cot sec csc sinh cosh tanh coth arcsin arccos arctan exp log ln max min lim det"
)
STANDARD = FRACTIONS | ACCENTS | TEXTS | FONTS | FUNCTIONS | commands(" ".join(GREEK))
STANDARD |= commands("cdot times le leq ge geq to infty langle rangle sum int quad qquad partial")
