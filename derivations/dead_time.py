"""The count rate of a detector with dead time."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.dead_time())
