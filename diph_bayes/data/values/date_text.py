"""One date as people write it. Which number is the day is left open here, since only its column can tell."""

import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

ORDERS = ("dmy", "mdy", "ymd")
# Excel takes 1900 for a leap year, so this origin makes its serials right from March 1900 on.
EXCEL_EPOCH = datetime(1899, 12, 30)
# Only from 1970 to 2064 is a bare number plainly a spreadsheet's date.
_SERIALS = range(25_569, 60_000)
# Four digits outside these years are likelier to be a code, or a day and a month.
_PLAIN_YEARS = range(1900, 2100)

# In English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_OF = {
    name[:length]: str(number)
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|de|[年月日년월일]")
_CLOCK = re.compile(
    r"(?:(?<=\d{4}):|T?(?<![\d:]))(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*(?:([AaPp])\.? ?[Mm]\b\.?)?"
    r"\s*(?:[A-Z][a-z]+/\w+|[A-Z]{1,5})?\s*(?:[-+]\d\d?(?::?\d\d)?)?(?: [A-Z]{3,5})?(?: ?[(\[].*[)\]])?"
)
_PACKED = re.compile(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?(?:Z|[-+]\d{4})?")
_NUMBER = re.compile(r"\d+([.,]\d+)?")


def split_clock(text: str) -> tuple[str, timedelta | None]:
    """The text of the day, and the time on the local clock if there is one."""
    if packed := _PACKED.fullmatch(text):
        text = f"{packed[1]} {packed[2]}:{packed[3]}:{packed[4] or '00'}"
    clock = _CLOCK.search(text)
    if not clock:
        return text, None
    hour = int(clock[1])
    minute = int(clock[2])
    second = int(clock[3] or 0)
    if hour > 24 or minute > 59 or second > 60:
        return text, None
    if clock[4] and hour <= 12:
        hour = hour % 12 + (12 if clock[4] in "Pp" else 0)
    day = f"{text[: clock.start()]} {text[clock.end() :]}"
    return day.strip(), timedelta(0, 3600 * hour + 60 * minute + second)


def is_bare_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


@lru_cache(maxsize=2**14)
def day_readings(text: str) -> dict[str, datetime]:
    """The day that the text means under each of `ORDERS` that can read it."""
    if is_bare_number(text):
        return _number_readings(float(text.replace(",", ".")), text.partition(".")[0])
    if re.search(r"[^\w\s/.,'-]", text):
        return {}
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))
    words = re.findall(r"\d+|[^\W\d_]+", unicodedata.normalize("NFC", unaccented))
    words = [word for word in words if not _FILLER.fullmatch(word)]
    named = [place for place, word in enumerate(words) if not word.isdecimal()]
    parts = [_MONTH_OF.get(word, word) for word in words]
    if len(named) > 1 or not all(map(str.isdecimal, parts)):
        return {}
    if len(parts) == 2 and (named or re.fullmatch(r"\d+([-/]|年)\d+月?", text)):
        month, year = sorted(parts, key=len)
        return _readings([year, month, "1"], ["ymd"] * 3) if len(year) == 4 else {}
    if len(parts) != 3 or named == [2]:
        return {}
    if len(parts[0]) == 4:
        return _readings(parts, ["ymd"] * 3)
    if named == [0]:
        return _readings(parts, ["mdy"] * 3)
    if named:
        return _readings(parts, ["dmy", "dmy", "dmy" if len(parts[2]) == 4 else "ymd"])
    return _readings(parts, list(ORDERS))


def _number_readings(number: float, digits: str) -> dict[str, datetime]:
    if len(digits) > 20:
        return {}
    if int(number) in _SERIALS:
        return dict.fromkeys(ORDERS, EXCEL_EPOCH + timedelta(seconds=round(number * 86_400)))
    if not number.is_integer():
        return {}
    if len(digits) == 4 and int(number) in _PLAIN_YEARS:
        return _readings([digits, "1", "1"], ["ymd"] * 3)
    if len(digits) == 7:  # as a number, 01022024 loses its zero
        digits = digits.zfill(8)
    if len(digits) != 8:
        return {}
    if int(digits[4:]) in _PLAIN_YEARS:
        return _readings([digits[:2], digits[2:4], digits[4:]], list(ORDERS))
    return _readings([digits[:4], digits[4:6], digits[6:]], ["ymd"] * 3) if int(digits[:4]) in _PLAIN_YEARS else {}


def _readings(parts: list[str], layouts: list[str]) -> dict[str, datetime]:
    """`layouts` says how each of `ORDERS` takes the three parts."""
    found = {}
    for order, layout in zip(ORDERS, layouts):
        year, month, day = (parts[layout.index(letter)] for letter in "ymd")
        if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
            continue
        century = 0
        if len(year) == 2:
            # Two digits run from 1969 to 2068, as in POSIX.
            century = 1900 if int(year) > 68 else 2000
        with suppress(ValueError):
            found[order] = datetime(century + int(year), int(month), int(day))
    return found
