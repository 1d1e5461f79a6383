"""What a low layer needs from a higher one. The package's ``__init__`` plugs it in."""

from collections.abc import Callable

# Renders a model for a notebook. Models cannot import the LaTeX writer, which imports them.
markdown: Callable[[object], str | None]
