"""Writing LaTeX, and reading it strictly."""
