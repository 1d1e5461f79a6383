"""Example 2: populations, the time between photons, the caught state and the best pulse."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.reversal())
