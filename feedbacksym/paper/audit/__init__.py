"""An audit of arXiv:2507.01934: each printed formula and number against a computation."""

from collections.abc import Iterator

from . import framework, inversion, reversal
from .finding import Finding


def findings() -> Iterator[Finding]:
    for section in (framework, inversion, reversal):
        yield from section.findings()
