"""Tells the encoding of a text file."""

import codecs
import encodings
import re

from previsa.errors import DataError, SettingsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK = 1 << 22
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x84][\x80-\xbf]")
# What Windows-1252 makes of other code pages: long runs of accents, or signs in the middle of words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff][\x80-\x9f\xa1-\xff]{3}"
    rb"|[a-z][\x82-\x8b\x8e\x98\x9b\x9f\xa1-\xa6\xb3\xb9\xbf\xc6][a-z]"
    rb"|[a-z][\x82\x84\x88\x8a\x8b\x8e\x98\x9f]|[A-Z][\x82\x84\x86-\x8b\x98\x9f\xc6][a-z]"
)


def find_encoding(name: str, data: bytes, told: str | None) -> str:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    try:
        "".encode(told or "utf-8")
    except LookupError:
        raise SettingsError(f'--encoding "{told}" is not known. Try cp1250, cp850 or mac-roman.') from None
    encoding = marked or _unmarked_utf16(data[:2000]) or "utf-8"
    position = _first_fault(data, encoding)
    # Text in another code page is next to never valid UTF-8, so one setting serves a mix of files.
    if position is not None and told and not marked:
        encoding, position = told, _first_fault(data, told)
    if position is None:
        return encoding
    if encoding != "utf-8" or told:
        problem = f"is not valid {encoding}. The file is cut off or damaged, or needs another --encoding"
    elif foreign := _NOT_WESTERN.search(data):
        position = foreign.start()
        problem = "is neither UTF-8 nor Windows-1252. Save the file as UTF-8, or name its --encoding"
    elif _UTF8_LETTER.search(data):
        problem = "is not UTF-8, as other lines are. Save the whole file in one encoding"
    else:
        return "cp1252"
    line = data.count(b"\n", 0, position) + 1
    raise DataError(f"{name}, line {line}: the text {problem}.")


def declared_encoding(opening: bytes) -> str | None:
    """The code page that HTML or XML names. Unicode and Latin-1, often misnamed, are told from the bytes."""
    found = re.search(
        rb"""(?i)<[^>]*(?:charset|encoding)=["']?((?:windows-|cp|iso-8859-)\d+|shift.jis|gbk|big5)""", opening
    )
    name = encodings.normalize_encoding(found[1].decode().lower()) if found else None
    return name if name and name != "iso_8859_1" and encodings.search_function(name) else None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_fault(data: bytes, encoding: str) -> int | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(data), _BLOCK):
        try:
            decoder.decode(data[start : start + _BLOCK], final=start + _BLOCK >= len(data))
        except UnicodeDecodeError as error:
            return start + error.start
    return None
