"""The cooling variant of Example 1."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.cooling())
