"""Current and Fano factor of an electronic Maxwell demon."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.demon())
