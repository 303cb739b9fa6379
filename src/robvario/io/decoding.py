"""A text file's bytes as UTF-8, whatever its encoding."""

import codecs
import re

from robvario._runtime.errors import InputError

DOS_END_OF_FILE = b"\x1a"

# The little-endian mark of UTF-32 begins with that of UTF-16, so UTF-32 comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_WESTERN = "cp1252"
_WINDOWS_CODE_PAGES = [f"cp{number}" for number in range(1250, 1259)]
_WINDOWS_CODE_PAGES += ["cp874", "cp932", "gbk", "cp949", "cp950"]

_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
"""Three bytes in a row that are not ASCII, or a byte that the Western code page does not use."""

_NON_ASCII_WORD = re.compile(rb"[^\s,;]*[\x80-\xff][^\s,;]*")

# How much of a file each guess looks at. More is surer, and slower.
_BYTES_FOR_UTF16 = 2000
_BYTES_FOR_WESTERN = 2**20
_BYTES_FOR_CODE_PAGE = 2**16

# In UTF-16, every ASCII character has a NUL byte, always on the same side. To tell that from stray
# NULs and from binary data, that side must have more than a few, and many times the other's.
_MAX_STRAY_NULS = 3
_MIN_NUL_RATIO = 10


def as_utf8(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The content in UTF-8, and a sentence for the user if the encoding had to be guessed."""
    guess = None
    encoding = encoding or _utf16_or_utf32(raw)
    if encoding is None and not is_utf8(raw):
        # Digits are the same in every code page, so a wrong guess spoils only names.
        encoding = _guess_code_page(raw)
        guess = f"Took the encoding for {encoding}. If names look wrong, give --encoding."
    if encoding is not None:
        try:
            raw = raw.decode(encoding, errors="replace" if guess else "strict").encode()
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Give one such as cp1250.") from None
        except UnicodeError:
            raise InputError(f"{name} is not valid {encoding} text.") from None
    if b"\0" in raw:
        line = raw.count(b"\n", 0, raw.index(b"\0")) + 1
        raise InputError(
            f"{name} is not a text table, nor another kind that robvario reads: "
            f"line {line} holds a NUL byte."
        )
    return raw.removeprefix(codecs.BOM_UTF8).removesuffix(DOS_END_OF_FILE), guess


def is_utf8(raw: bytes) -> bool:
    if raw.isascii():  # Much quicker than decoding.
        return True
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return True


def _utf16_or_utf32(raw: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of NUL bytes shows, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_BYTES_FOR_UTF16]
    even_nuls = head[0::2].count(0)
    odd_nuls = head[1::2].count(0)
    fewer, more = sorted([even_nuls, odd_nuls])
    half_the_characters = len(head) // 4
    if more > max(half_the_characters, _MIN_NUL_RATIO * fewer, _MAX_STRAY_NULS):
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    return None


def _guess_code_page(raw: bytes) -> str:
    # Scattered accents and symbols are too little to detect from, and are most often Western.
    if not _NOT_WESTERN.search(raw[:_BYTES_FOR_WESTERN]):
        return _WESTERN
    from charset_normalizer import from_bytes

    words = _NON_ASCII_WORD.findall(raw[:_BYTES_FOR_CODE_PAGE])
    best = from_bytes(b" ".join(words), cp_isolation=_WINDOWS_CODE_PAGES).best()
    return best.encoding if best else _WESTERN
