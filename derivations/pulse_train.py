"""Rate and Fano factor of a source that is pulsed until it emits."""

from page import report

import feedbacksym as fs

document = report(fs.gallery.pulse_train())
