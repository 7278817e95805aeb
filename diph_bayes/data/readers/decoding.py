"""Turning a text file in any common encoding into UTF-8."""

import re
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO, TextIOWrapper

from diph_bayes.data.options import Unsettled, option
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_EAST_ASIAN = ["cp932", "gbk", "cp949", "cp950"]
_CODE_PAGES = [*(f"cp125{digit}" for digit in range(8)), "cp874", *_EAST_ASIAN]
# The bytes that a guess looks at. More would hold more unusual words to go by, and take longer to search.
_SAMPLE = 2**20
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1e]")
_UNUSUAL_WORD = re.compile(rb"[^\x00-\x1f,;\"]{0,30}[\x80-\xff][^\x00-\x1f,;\"]{0,30}")
# Bytes that Windows-1252 lacks, a run of accents, or a symbol inside a word.
_FOREIGN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|[\xc0-\xff]{3}|\w[\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]")


def to_utf8(data: bytes, encoding: str | None, findings: Findings) -> bytes:
    """Re-encode text as UTF-8 with no byte-order mark. A code page can only be guessed, so it draws a warning."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old (.xls) or password-protected workbook. Save it as xlsx or CSV.")
    encoding = encoding or _marked_encoding(data) or _unmarked_encoding(data, findings)
    try:
        utf8 = data.decode(encoding).lstrip("\ufeff").encode()
    except (LookupError, TypeError):
        raise InputError(f"{option(encoding=...)} names no known encoding: {encoding!r}.") from None
    except UnicodeError as error:
        raise InputError(f"The file is not {encoding} text ({error}). Give its {option(encoding=...)}.") from None
    utf8 = utf8.removesuffix(b"\x1a")  # the end-of-file mark of DOS programs
    _refuse_binary(utf8)
    findings.detected.append(encoding)
    return utf8


def _line_of(data: bytes, offset: int) -> int:
    return max(data.count(b"\n", 0, offset), data.count(b"\r", 0, offset)) + 1


def _refuse_binary(data: bytes) -> None:
    control = _CONTROL.search(data, 0, _SAMPLE)
    offset = control.start() if control else data.find(b"\0")
    if offset >= 0:
        raise InputError(
            f"Line {_line_of(data, offset)} holds the control character {data[offset]:#04x}, so this is not plain "
            f"text, nor a binary format that is known. If it is text, remove the character or give its "
            f"{option(encoding=...)}."
        )


def _marked_encoding(data: bytes) -> str | None:
    for encoding in _MARKED:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding[:6]
    # Without a mark, UTF-16 shows in the zero half of each delimiter and line end.
    head = data[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    # The zeros must be common, more than one byte in 40, and lopsided, as those of a binary file seldom are.
    if max(even, odd) > max(len(head) // 40, 1, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked_encoding(data: bytes, findings: Findings) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        first_bad = error.start
    else:
        return "utf-8"
    _refuse_binary(data)
    problem = f"Line {_line_of(data, first_bad)} is not UTF-8"
    start = max(first_bad - _SAMPLE // 2, 0)
    window = data[start : start + _SAMPLE]
    as_utf8 = window.decode(errors="replace")
    invalid = as_utf8.count("\ufffd")
    valid = len(re.findall("[^\0-\x7f]", as_utf8)) - invalid
    if valid > invalid or re.search("[a-z][\xe0-\xff]|[\xe0-\xff][a-z]{2}", as_utf8):
        raise InputError(f"{problem}, though other text is. Save it in one encoding, or give {option(encoding=...)}.")
    words = list(dict.fromkeys(_UNUSUAL_WORD.findall(window)))
    encoding = _guess_code_page(b"\n".join(words))
    if encoding is None:
        raise Unsettled(
            f"{problem}, and the code page is unclear. Give its {option(encoding=...)}, such as cp1252.",
            *({"encoding": page} for page in _other_code_pages(data, "")),
        )
    pages = _other_code_pages(data, encoding)
    others = "".join(f" {option(encoding=page)} gives {words[0].decode(page, 'replace')!r}." for page in pages)
    findings.warnings.append(
        f"{problem}, so the file was read as {encoding}, which gives {words[0].decode(encoding, 'replace')!r}. "
        f"If that is wrong, give its {option(encoding=...)}.{others}"
    )
    return encoding


def _other_code_pages(data: bytes, encoding: str) -> Iterator[str]:
    """Chinese, Japanese and Korean code pages share their bytes, so a few words cannot tell them apart."""
    for page in _EAST_ASIAN:
        if encoding not in (page, "cp1252"):
            with suppress(UnicodeError):
                data.decode(page)
                yield page


def _guess_code_page(words: bytes) -> str | None:
    # Statistical detection is poor on a few accented words, and those are the commonest case.
    if not _FOREIGN.search(words):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None


def numbered_lines(utf8: bytes, comments: str = "") -> Iterator[tuple[int, str]]:
    """Each line with its number, stripped, unless it is blank or starts with one of the `comments` characters."""
    for number, line in enumerate(TextIOWrapper(BytesIO(utf8), encoding="utf-8"), 1):
        line = line.strip()
        if line and line[0] not in comments:
            yield number, line
