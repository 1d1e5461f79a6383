"""Current and Fano factor of a double quantum dot."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.double_dot())
