"""Files as people save them, for `replay`, `send`, `init` and references. One file a format."""

from driftwire.formats.files.history import History, open_history
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.references import load_references
from driftwire.formats.files.sample import Sample, sample_file

__all__ = ["FileOptions", "History", "Sample", "load_references", "open_history", "sample_file"]
