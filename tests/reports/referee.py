"""Reads a report as a referee would: from the printed text alone, into numbers."""

import re
from functools import cache

import numpy as np
import sympy as sp
from scipy.integrate import quad_vec
from scipy.linalg import expm

import feedbacksym as fs

GROUP = r"(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*"
NAME = r"(?!.*mathcal)[^ (]+(?:\(r\))?"
HALF = "- \\frac{\\mathrm{i}}{2}"
KETS = re.compile(r"\|([^|]*?)\\rangle\\langle ([^|]*?)\|")
FACTOR = re.compile(
    rf"\s*(?:\\times)?\s*(?:\\int_\{{(?P<low>{GROUP})\}}\^\{{(?P<high>{GROUP})\}} \\mathrm\{{d\}}"
    rf"(?P<variable>s|t|\\tau) \\,|\\mathrm\{{e\}}\^\{{(?P<exponent>{GROUP})\}}"
    rf"|(?P<map>\\mathcal\{{[AJKL]\}}_\{{{GROUP}\}}(?:\^\{{\(\d+\)\}})?)"
    r"|G\((?P<memory>[^,]*), (?P<time>[^)]*)\))"
)


def sandwich(operator):
    return np.kron(operator.conj(), operator)


def stacked(rho):
    return np.asarray(rho, complex).flatten("F")


def terms(text):
    """Split at the plus signs that are outside all braces and brackets."""
    depth, found = 0, [""]
    for character in text:
        depth += (character in "{(") - (character in "})")
        if character == "+" and not depth:
            found.append("")
        else:
            found[-1] += character
    return found


class Referee:
    def __init__(self, source, levels, values):
        self.levels = [str(name) for name in levels.names]
        self.elapsed = sp.Symbol("s" if "t" in map(str, values) else "t", positive=True)
        self.values = {**values, self.elapsed: 0.13}
        self.size, self.rows = len(self.levels) ** 2, {}
        self.superoperator, self.clock = cache(self.superoperator), cache(self.clock)
        for block in re.findall(r"\\begin\{align\}\n(.*?)\n\\end\{align\}", source, re.S):
            block = re.sub(r"\\label\{.*?\} ", "", block)
            block = re.sub(r" \\notag \\\\\*?\n&\\quad", "", block)
            for row in re.split(r", \\\\(?:\[4pt\])?\n|, \\qquad ", block):
                left, _, right = row.lstrip("&").rstrip(",.").partition(" = ")
                self.rows.setdefault(left, []).append(right)

    def formula(self, text, extra=()):
        named = (f"{k} = {x[-1]}" for k, x in self.rows.items() if re.fullmatch(NAME, k))
        rows = " \\\\ ".join([f"\\Xi = {text}", *named])
        return fs.read_latex(f"\\begin{{align}} {rows} \\end{{align}}", [*self.values, *extra])

    def number(self, text):
        value = self.formula(text).subs(self.values).evalf()
        return np.array(value, complex) if value.is_Matrix else complex(value).real

    def clock(self, text):
        """A time, as a function of the time s into a stage, and of τ."""
        if text.strip() in ("", "\\infty"):
            return lambda s=0, tau=0: 150 if text.strip() else 1
        times = self.elapsed, sp.Symbol("tau", positive=True)
        fixed = {symbol: x for symbol, x in self.values.items() if symbol not in times}
        function = sp.lambdify(times, self.formula(text, times[1:]).subs(fixed))
        return lambda s=0, tau=0: function(s, tau)

    def operator(self, text):
        """From kets, with h.c. spelled out, or from a matrix."""
        if "pmatrix" in text:
            return self.number(text)
        if "h.c." in text:
            before, after = text.split("+ \\text{h.c.}")
            start, depth = len(before), 0
            while start and not (before[start - 1] in "([" and not depth):
                start -= 1
                depth += (before[start] in ")]") - (before[start] in "([")
            mirror = KETS.sub(r"|\2\\rangle\\langle \1|", before[start:])
            mirror = mirror.replace("\\mathrm{i}", "(-\\mathrm{i})")
            text = f"{before} + ({mirror}) {after}"
        d = len(self.levels)
        units = sp.Matrix(d, d, lambda i, j: sp.Symbol(f"z_{i}{j}"))
        text = KETS.sub(lambda m: f" z_{{{self.index(m[1])}{self.index(m[2])}}} ", text)
        text = text.replace("\\mathbf{1}", f"({'+'.join(f'z_{{{i}{i}}}' for i in range(d))})")
        whole = self.formula(text, list(units)).subs(self.values).evalf()
        return np.array(units.applyfunc(whole.diff).evalf(), complex)

    def index(self, name):
        return self.levels.index(re.sub(r"\\text\{(.*)\}", r"\1", name))

    def family(self, letter, mark):
        """By subscript, each from this setting or else from the base."""
        found = {}
        for wanted in ("", mark):
            for left, rights in self.rows.items():
                if match := re.fullmatch(rf"{letter}_\{{({GROUP})\}}{re.escape(wanted)}", left):
                    found[match[1]] = rights[0]
        return found

    def superoperator(self, name):
        letter, label, mark = re.fullmatch(r"\\mathcal\{(.)\}_\{(.*?)\}(\^.*)?", name).groups("")
        if letter == "A":
            return self.evaluate(self.rows[name][0])
        if letter == "K":
            group = self.family("K", "").items()
            return sum(sandwich(self.operator(x)) for k, x in group if k.split(",")[0] == label)
        shares = {k: self.number(x) for k, x in self.family(r"\\eta", mark).items()}
        jumps = {k: sandwich(self.operator(x)) for k, x in self.family("L", mark).items()}
        if letter == "J":
            return shares.get(label, 1) * jumps[label]
        own, _, decay = self.rows[f"H_{{\\text{{eff}}}}{mark}"][-1].partition(HALF)
        effective = -0.5j * self.operator(decay)
        effective += self.operator(self.rows[own.strip()][0]) if own else 0
        one = np.eye(len(effective))
        missed = sum((1 - shares.get(k, 1)) * jump for k, jump in jumps.items())
        hidden = sum(sandwich(self.operator(x)) for x in self.family("C", mark).values())
        return -1j * np.kron(one, effective) + 1j * np.kron(effective.conj(), one) + missed + hidden

    def propagator(self, memory, tau):
        for right in self.rows[f"G({memory}, \\tau)"]:
            product, _, when = right.partition("\\quad \\text{for }")
            if "<" not in when or tau < self.clock(when.partition("<")[2])():
                return np.eye(self.size) if product == "1" else self.evaluate(product, tau=tau)
        raise AssertionError(f"no range of G({memory}) holds {tau}")

    def evaluate(self, text, **times):
        return sum(self.product(term, times) for term in terms(text))

    def product(self, text, times):
        if not text.strip():
            return np.eye(self.size)
        factor = FACTOR.match(text)
        rest = text[factor.end() :]
        if factor["variable"]:
            name = "tau" if "tau" in factor["variable"] else "s"
            low, high = self.clock(factor["low"])(), self.clock(factor["high"])()
            return quad_vec(lambda x: self.product(rest, {name: x}), low, high, epsrel=1e-9)[0]
        if factor["memory"]:
            first = self.propagator(factor["memory"], self.clock(factor["time"])(**times))
        elif factor["map"]:
            first = self.superoperator(factor["map"])
        else:
            time, mark, generator = factor["exponent"].partition("\\mathcal")
            first = expm(self.clock(time)(**times) * self.superoperator(mark + generator))
        return first @ self.product(rest, times)
