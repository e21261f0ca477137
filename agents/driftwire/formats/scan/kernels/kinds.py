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
ROUNDED: Final = 4
"""A decimal whose digits its number may not give back. It serves as a number, and not as an id or a code."""

# The value is an integer in the token's first place.
INTEGER: Final = 5
"""The last kind whose number is set."""
UNSIGNED: Final = 6
"""From 2⁶³ on, stored less 2⁶⁴."""
DATE: Final = 7
"""Days since 1970. The next three are microseconds."""
LOCAL_TIME: Final = 8
INSTANT: Final = 9
TIMESTAMP: Final = 10
"""Protobuf's. It serves only as a time, since as a text it keeps its nanoseconds."""

OPAQUE: Final = 11
"""Only the general reader knows its value."""

# The value is spelled by the bytes between the token's places.
PLAIN_TEXT: Final = 12
"""Not empty, all printable ASCII, with no escape and no space at either end: its bytes are its value."""
RAW_TEXT: Final = 13
JSON_TEXT: Final = 14
"""With its quotes."""
LONG_NUMBER: Final = 15
BYTES: Final = 16
BASE64: Final = 17
"""Bytes that are read as their text in base64."""
BARE_KEY: Final = 18

MIX: Final = 0x5851F42D4C957F2D
"""An odd multiplier that spreads bits upwards, from Knuth's MMIX generator."""
