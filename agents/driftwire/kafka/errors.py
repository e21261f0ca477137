from driftwire.errors import DriftwireError


class Unreachable(DriftwireError):
    """No answer came. Trying again later may work."""


class AccessRefused(DriftwireError):
    """A password, token, certificate or permission is wrong. Trying again will not help."""
