"""One offline HTML page that says what was found, and shows the evidence."""

from driftwire.report.page import write_report
from driftwire.report.recorder import Recorder

__all__ = ["Recorder", "write_report"]
