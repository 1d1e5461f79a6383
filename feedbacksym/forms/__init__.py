"""ClosedForm: shortening, calculus, evaluation and export."""
