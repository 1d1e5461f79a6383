"""From files or pasted text to stretches of maths, with macros expanded."""

from .loading import from_text, load, maths_in
from .maths import Maths

__all__ = ["Maths", "from_text", "load", "maths_in"]
