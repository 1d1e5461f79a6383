"""Singular and Giac on a ready-made real linear system: Debian's singular-ui, singular-modules
and xcas.

A population is a quotient of two determinants, by Cramer's rule. Each program times only those and
their values, many times over if they are quick. It is not asked to cancel the quotient.
"""

import math
import re
import subprocess
import tempfile
from pathlib import Path

import sympy as sp

import feedbacksym as fs
from tests.benchmarks import baselines

_SINGULAR = """system("--ticks-per-sec", 1000); ring r = 0, ({names}), dp;
matrix A[{n}][{n}] = {above}; matrix B[{n}][{n}] = {below}; map at = r, {point};
poly p; poly q; number x; int k; int start = rtimer;
for (k = 0; k < {count}; k++) {{
  p = det(A{method}); q = det(B{method}); x = leadcoef(at(p)) / leadcoef(at(q));
}}
print("RESULT " + string(rtimer - start) + "e-3 " + string(x)); quit;
"""
_GIAC = """A := list2mat([{above}], {n}):; B := list2mat([{below}], {n}):; t_ := time():;
for (k_ := 0; k_ < {count}; k_++) {{
  p := {method}(A); q := {method}(B);
  x := subst(p, [{names}], [{point}]) / subst(q, [{names}], [{point}]);
}}:;
print("RESULT " + (time() - t_) + " " + x);
"""
METHODS = {
    "Singular's `det`": (_SINGULAR, ""),
    "Singular's sparse Bareiss": (_SINGULAR, ', "SBareiss"'),
    "Giac's `det_minor`": (_GIAC, "det_minor"),
    "Giac's `det`": (_GIAC, "det"),
}


def _systems(model, operator):
    """With whole coefficients, and the population or the trace in the first row."""
    jumps = dict(enumerate([*model.jumps.values(), *model.unmonitored]))
    below = baselines.real_system(fs.JumpFeedback(model.hamiltonian, jumps))
    for i in range(below.rows):
        numbers = (x for entry in below[i, :] for x in entry.atoms(sp.Rational))
        below[i, :] *= math.lcm(*(x.q for x in numbers))
    above = below.copy()
    above[0, :] = sp.Matrix(operator).reshape(1, below.rows)
    return above, below


def solve(method, model, operator, point, cutoff, count=1):
    """The seconds of one solve, and the value."""
    script, option = METHODS[method]
    names = {symbol: sp.Symbol(f"v{k}") for k, symbol in enumerate(model.symbols)}
    above, below = (
        ", ".join(str(x.xreplace(names)).replace("**", "^") for x in matrix)
        for matrix in _systems(model, operator)
    )
    source = script.format(
        names=", ".join(map(str, names.values())),
        n=model.dimension**2,
        above=above,
        below=below,
        point=", ".join(str(point[symbol]) for symbol in names),
        method=option,
        count=count,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input").write_text(source)
        command = ["giac", "input"] if script is _GIAC else ["Singular", "-q", "input"]
        try:
            result = subprocess.run(
                command, cwd=folder, input="", capture_output=True, text=True, timeout=cutoff
            )
        except subprocess.TimeoutExpired:
            return {"seconds": cutoff, "failed": f"no answer in {cutoff:g} s"}
        except FileNotFoundError:
            return {"failed": "not installed"}
    found = re.search(r"RESULT (\S+) (\d+)/(\d+)", result.stdout + result.stderr)
    if not found:
        return {"failed": "fails"}
    seconds, top, bottom = float(found[1]), int(found[2]), int(found[3])
    if seconds < 0.2:  # Their clocks tick in hundredths of a second, or so.
        return solve(method, model, operator, point, cutoff, count * 8)
    return {"seconds": seconds / count, "value": top / bottom}
