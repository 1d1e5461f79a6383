"""The names that every docstring example assumes."""

from types import ModuleType

import matplotlib
import numpy as np
import pytest
import sympy as sp

import feedbacksym as fs

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace: dict[str, ModuleType]) -> None:
    doctest_namespace.update(fs=fs, sp=sp, np=np)
