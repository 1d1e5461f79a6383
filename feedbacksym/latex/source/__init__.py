"""From files or pasted text to stretches of maths, with macros expanded."""

from .maths import Maths, maths_in
from .preprocess import from_text, load

__all__ = ["Maths", "from_text", "load", "maths_in"]
