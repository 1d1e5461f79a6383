"""arXiv:2507.01934 itself: an audit of its claims, and its figures, made as a user would."""
