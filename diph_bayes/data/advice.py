"""Turning refusals and doubts into calls that work, by trying each reading before it is offered."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from diph_bayes.data.conditions import as_tuple
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import listing
from diph_bayes.data.options import option
from diph_bayes.data.source import Doubt, Findings, counted
from diph_bayes.errors import InputError

Keywords = Mapping[str, Any]
# Each offer costs a reading of the whole file, and a longer list is harder to choose from.
_MOST_READINGS = 2
# A file may leave its delimiter, its header and its columns all open, and a guard may then have one more thing to ask.
_MOST_QUESTIONS = 4


class Outcome(NamedTuple):
    """One reading of the data."""

    found: Incidences
    findings: Findings


Attempt = Callable[[Keywords], Outcome]


def advised(attempt: Attempt, given: Keywords, spell: Callable[[Keywords], str]) -> Outcome:
    """Read with the keywords given. A refusal gains the calls that get past it, and each doubt becomes a warning.

    `spell` writes out a call from its keywords.
    """
    try:
        outcome = attempt(given)
    except InputError as error:
        raise InputError(_with_offers(error, given, attempt, spell)) from error.__cause__
    outcome.findings.warnings[:0] = [_warning(doubt, given, attempt) for doubt in outcome.findings.doubts]
    return outcome


def _with_offers(refusal: InputError, given: Keywords, attempt: Attempt, spell: Callable[[Keywords], str]) -> str:
    working = islice(_working(getattr(refusal, "readings", ()), given, attempt), _MOST_READINGS)
    shown = (f"  {spell(call)}\n    first edge: {listing(found.first_edge()) or 'empty'}" for call, found in working)
    offers = dict.fromkeys(shown)
    lead = "This would read it:" if len(offers) == 1 else "Either of these would read it:"
    text = str(refusal)
    if not offers:
        return text.rstrip()
    gap = "" if text.endswith("\n") else " "
    return "\n".join([text + gap + lead, *offers])


def _warning(doubt: Doubt, given: Keywords, attempt: Attempt) -> str:
    for keywords, found in _working(doubt.readings, given, attempt, [doubt]):
        changes = {name: value for name, value in keywords.items() if value is not given.get(name)}
        sets = counted(len(found.sizes()), "set")
        items = counted(int((found.degrees() > 0).sum()), "item")
        return f"{doubt.seen} With {option(**changes)}, it reads as {sets} of {items}."
    return f"{doubt.seen} {doubt.advice}".rstrip()


def _working(
    readings: Iterable[Keywords],
    given: Keywords,
    attempt: Attempt,
    doubts: Sequence[Doubt] = (),
    depth: int = _MOST_QUESTIONS,
) -> Iterator[tuple[Keywords, Incidences]]:
    """The readings that give no garbage and settle `doubts`. Each goes on to answer any question that it raises."""
    unwanted = {"garbage", *(doubt.kind for doubt in doubts)}
    for reading in readings if depth else ():
        if all(_is_given(given, name, value) for name, value in reading.items()):
            continue
        keywords = {**given, **reading}
        if "drop" in given and "drop" in reading:
            keywords["drop"] = [*as_tuple(given["drop"]), *as_tuple(reading["drop"])]
        try:
            found, findings = attempt(keywords)
        except InputError as error:
            yield from islice(_working(getattr(error, "readings", ()), keywords, attempt, doubts, depth - 1), 1)
            continue
        further = [more for doubt in findings.doubts for more in doubt.readings]
        better = next(_working(further, keywords, attempt, [*doubts, *findings.doubts[:1]], depth - 1), None)
        if better:
            yield better
        elif unwanted.isdisjoint(doubt.kind for doubt in findings.doubts):
            yield keywords, found


def _is_given(given: Keywords, name: str, value: Any) -> bool:
    return name in given and list(as_tuple(given[name])) == list(as_tuple(value))
