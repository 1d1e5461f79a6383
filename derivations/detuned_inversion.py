"""Example 1 with detuning, as a sum over the roots of a quartic."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.detuned_inversion())
