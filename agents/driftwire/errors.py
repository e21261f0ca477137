"""Errors that a person can act on. The command line prints them as one line, with no traceback."""


class DriftwireError(Exception):
    """A problem with the user's input or set-up. The message names the cause and the fix."""


class ConfigError(DriftwireError):
    """The configuration cannot be used."""


class FormatVersionError(DriftwireError):
    """Stored data was written by a newer Driftwire, and must be left untouched."""

    def __init__(self, what: str, found: object, supported: int) -> None:
        super().__init__(
            f"{what} has format version {found}, and this Driftwire reads up to version {supported}. "
            "Nothing was changed; run the newer Driftwire that wrote it."
        )
