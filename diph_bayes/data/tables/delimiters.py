"""Telling which character separates the values in lines of text."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain

from diph_bayes.data.options import Unsettled, option

NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "pipe", "\n": "line break", " ": "space"}
MARKS = ",;\t|"
# A quote opens a field only at its start: the one in `12" pizza` does not.
_QUOTED = re.compile(r'(?<![^,;\t| \n])"(?:[^"]|"")*+"')
_JOINT = re.compile(r" [-/+&>:=~*\u2013\u2014\u2022\xb7]{1,3} ")
# A tie goes to the delimiter that leaves under this share of the next one's distinct text. Nearer 1, chance would
# decide; nearer 0, more files would be refused as ambiguous.
_CLEARLY_LESS_TEXT = 0.8
# If more than this share of the words are distinct, they recur too little to show that they are items.
_MOSTLY_DISTINCT = 0.75


def mask_quoted(text: str) -> str:
    """Replace each quoted field by one word, so that the delimiters inside it do not count."""
    return _QUOTED.sub(lambda field: '"' + re.sub(r"[,;|\s]", "_", field[0][1:-1]) + '"', text)


def choose_delimiter(lines: Sequence[str], keyword: str, warnings: list[str]) -> str | None:
    """The delimiter of `lines`, whose quoted fields are masked; None if each is one value.

    `keyword` is the option that messages offer when the lines do not settle it.
    """
    lines = [line.strip() for line in lines if line.strip()]
    split = {mark: sum(mark in line for line in lines) for mark in MARKS + "\n"}
    most = max(split.values())
    if most == 0:
        return _spaces_or_nothing(lines, keyword, warnings)
    candidates = [mark for mark, count in split.items() if 2 * count >= most]
    # A mark in under one line in twenty may be punctuation, in a file whose items are separated by spaces.
    if 20 * most < len(lines) and _words_recombine(lines):
        raise _ambiguous([candidates[0], " "], keyword)
    return candidates[0] if len(candidates) == 1 else _break_tie(lines, candidates, keyword)


def _break_tie(lines: Sequence[str], candidates: list[str], keyword: str) -> str:
    text = "\n".join(lines)
    tabular = [mark for mark in candidates if len(lines) > 1 and len({line.count(mark) for line in lines}) == 1]
    if len(tabular) == 1 and not any(mark in lines[0] for mark in candidates if mark not in tabular):
        return tabular[0]
    if all(line.count("\t") == lines[0].count("\t") > 0 for line in lines):
        return "\t"
    # The punctuation in a name such as "salt, coarse" is followed by a space.
    bare = [mark for mark in candidates if text.count(mark) > text.count(mark + " ")]
    if len(bare) == 1:
        return bare[0]
    # Labels recur, so the true delimiter leaves the least distinct text.
    distinct = {
        m: sum(map(len, {value.strip() for line in lines for value in line.split(m)})) for m in bare or candidates
    }
    best, second = sorted(distinct, key=distinct.__getitem__)[:2]
    if distinct[best] < _CLEARLY_LESS_TEXT * distinct[second]:
        return best
    raise _ambiguous([best, second], keyword)


def _words_recombine(lines: Sequence[str]) -> bool:
    rows = [line.split() for line in set(lines)]
    return len(rows) > len(set(chain.from_iterable(rows))) and len(set(map(len, rows))) > 2


def joining_word(lines: Sequence[str]) -> str | None:
    """The punctuation that stands between spaces in most lines, as in `Ash - Elm`."""
    words = Counter(chain.from_iterable(dict.fromkeys(_JOINT.findall(line)) for line in lines))
    return next((word for word, count in words.most_common(1) if 2 * count > len(lines)), None)


def _spaces_or_nothing(lines: Sequence[str], keyword: str, warnings: list[str]) -> str | None:
    spaced = [line for line in lines if " " in line]
    if not spaced:
        return None
    if word := joining_word(spaced):
        said = {"item_delimiter": word}
        raise Unsettled(f"The items in {spaced[0][:60]!r} seem to be joined by {word!r}. Give {option(**said)}.", said)
    numbered = all(re.fullmatch(r"(\S*\d +)+\S*\d", line) for line in spaced[1:] or spaced)
    if numbered or _words_recombine(lines) or any(' "' in line or '" ' in line for line in spaced):
        return " "
    rows = [line.split() for line in set(lines)]
    words = list(chain.from_iterable(rows))
    if len(set(words)) > _MOSTLY_DISTINCT * len(words) and any(len(word) > 1 for word in words):
        raise Unsettled(
            f"Spaces may separate the items in {spaced[0][:60]!r}, or be part of one name. "
            f"Give {option(**{keyword: 'space'})} or {option(**{keyword: 'comma'})}.",
            {keyword: "space"},
            {keyword: "comma"},
        )
    advice = f"If that is one name, give {option(**{keyword: 'comma'})}."
    warnings.append(f"Spaces were taken to separate items, as in {spaced[0][:60]!r}. {advice}")
    return " "


def _ambiguous(marks: Sequence[str], keyword: str) -> Unsettled:
    first, second = (NAMES[mark] for mark in marks)
    return Unsettled(
        f"A {first} or a {second} may separate the values. Say which with {option(**{keyword: ...})}.",
        *({keyword: NAMES[mark]} for mark in marks if mark != "\n"),
    )
