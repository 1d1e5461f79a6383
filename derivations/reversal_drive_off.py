"""Example 2 with the dark drive turned off before the pulse."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.reversal_drive_off())
