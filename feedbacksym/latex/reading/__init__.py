"""From stretches of maths to formulas."""
