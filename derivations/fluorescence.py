"""Resonance fluorescence with imperfect detection."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.fluorescence())
