"""Decode the bytes of a text file, whichever editor or spreadsheet saved it."""

import contextlib
import re
import unicodedata

from cosim.base.errors import InputError


def decode(data: bytes, name: str) -> str:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252. A byte-order mark is optional."""
    with contextlib.suppress(UnicodeDecodeError):
        encoding = _evident_encoding(data)
        text = data.decode(encoding) if encoding else _decode_mixed(data)
        if "\0" not in text:
            return text.lstrip("\ufeff")
    raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def is_encoding_guessed(data: bytes) -> bool:
    """Return whether `decode` assumes Windows-1252, which other old encodings also resemble."""
    return not _evident_encoding(data) and data.decode("utf-8", "ignore").encode() != data


def normalise_text(text: str) -> str:
    """Return text in lower case, without accents, underscores or extra spaces, for comparing."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\s_]+", " ", bare).strip()


def split_camel_case(name: str) -> str:
    """Return a name such as "deliveryEnd" with spaces between its words."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)


def _decode_mixed(data: bytes) -> str:
    """Decode UTF-8, Windows-1252, or UTF-8 that contains a few Windows-1252 characters."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(text) - len(data.decode("utf-8", "ignore"))
    if 2 * strays > len(text) - len(text.encode("ascii", "ignore")):
        return data.decode("cp1252")
    return re.sub("[\udc80-\udcff]", lambda s: bytes([ord(s[0]) - 0xDC00]).decode("cp1252"), text)


def _evident_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the zero bytes show, if any."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # UTF-16 without a byte-order mark has a zero byte beside most letters.
    for zeros, encoding in ((data[1:400:2], "utf-16-le"), (data[:400:2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return None
