"""The kinds of token, and where each keeps its value."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

# The value is the token's number.
NULL: Final = 0
TRUTH: Final = 1
FLOAT: Final = 2
DIGITS: Final = 3
"""An integer in JSON. Its places span its digits, since the number may be rounded."""

# The value is an integer in the token's first place.
INTEGER: Final = 4
"""The last kind whose number is set."""
UNSIGNED: Final = 5
"""From 2⁶³ on, stored less 2⁶⁴."""
DATE: Final = 6
"""Days since 1970. The next three are microseconds."""
LOCAL_TIME: Final = 7
INSTANT: Final = 8
TIMESTAMP: Final = 9
"""Protobuf's. It serves only as a time, since as a text it keeps its nanoseconds."""

OPAQUE: Final = 10
"""Only the general reader knows its value."""

# The value is spelled by the bytes between the token's places.
PLAIN_TEXT: Final = 11
"""Not empty, all printable ASCII, with no escape and no space at either end: its bytes are its value."""
RAW_TEXT: Final = 12
JSON_TEXT: Final = 13
"""With its quotes."""
LONG_NUMBER: Final = 14
BYTES: Final = 15
BASE64: Final = 16
"""Bytes that are read as their text in base64."""
BARE_KEY: Final = 17

MIX: Final = 0x5851F42D4C957F2D
"""An odd multiplier that spreads bits upwards, from Knuth's MMIX generator."""
