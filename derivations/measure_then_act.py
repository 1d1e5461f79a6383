"""The photon rate when a measurement decides whether to drive."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.measure_then_act())
