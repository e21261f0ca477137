"""From the bytes of a text file to its characters, however it was saved."""

import codecs
import re
from itertools import repeat

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows programs save. Rarer code pages would only win short samples by chance.
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1257), 932, 949)), "gb18030", "big5"]
_WIDE_SAMPLE = 4096
# Western text has its accented letters among ASCII ones; other scripts have whole words of high bytes.
_HIGH_RUN = re.compile(rb"[\x80-\xff]{4}")


def encoding_of(sample: bytes) -> str:
    """The codec for a file that starts with `sample`, which may end in the middle of a character."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    if wide := _unmarked_wide_encoding(sample[:_WIDE_SAMPLE]):
        return wide
    if _decodes(sample, "utf-8"):
        return "utf-8"
    if _decodes(sample, "cp1252") and not _HIGH_RUN.search(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def decode_text(data: bytes) -> str:
    """Lines that are UTF-8 stay so: a file that was edited on two systems can hold both kinds."""
    encoding = encoding_of(data)
    if encoding.startswith(("utf-16", "utf-32")):
        return data.decode(encoding, "replace").lstrip("\ufeff")
    lines = data.splitlines(keepends=True)
    encodings = ("utf-8" if _decodes(line + b"\n", "utf-8") else encoding for line in lines)
    return "".join(map(bytes.decode, lines, encodings, repeat("replace"))).lstrip("\ufeff")


def _decodes(sample: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_wide_encoding(sample: bytes) -> str | None:
    """ASCII characters in UTF-16 and UTF-32 leave zero bytes in fixed places."""
    mostly_zero = tuple(sample[place::4].count(0) * 12 > len(sample) for place in range(4))
    encodings: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }
    return encodings.get(mostly_zero)
