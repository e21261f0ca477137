"""How wide a file may be. Each limit is checked before the work or the memory that it guards is spent."""

from driftwire.formats.files.remarks import FileError, Remarks

MOST_COLUMNS = 20_000
"""Twice the most that `limits.features` allows."""
MOST_FIELDS = 5000
"""Of JSON records, where every field costs a cell in every record, whether it is there or not."""
LONGEST_LINE = 16 << 20
"""In bytes, and so of a cell too. Kafka's own default for a message is 1 MB."""


def too_wide(remarks: Remarks, line: int | None = None) -> FileError:
    return remarks.error(
        f"there are more than {MOST_COLUMNS:,} columns, which is the limit; keep those that the model uses",
        line,
    )


def too_long(remarks: Remarks, what: str, line: int | None = None) -> FileError:
    return remarks.error(
        f"{what} is longer than {LONGEST_LINE >> 20} MB, which is the limit; leave out the column that holds "
        "documents or images",
        line,
    )
