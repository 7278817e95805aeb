"""Turning a refusal into calls that work, by trying each reading before it is offered."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from diph_bayes.data.conditions import as_tuple
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import listing
from diph_bayes.data.options import Unsettled
from diph_bayes.errors import InputError

Keywords = Mapping[str, Any]
# Each offer costs a reading of the whole file, and a longer list is harder to choose from.
_MOST_READINGS = 2
# A file may leave its delimiter, its header and its columns all open.
_MOST_QUESTIONS = 3


def with_advice(
    refusal: InputError, given: Keywords, attempt: Callable[[Keywords], Incidences], spell: Callable[[Keywords], str]
) -> str:
    """The message of `refusal`, then the calls that get past it. `spell` writes out a call from its keywords."""
    working = islice(_working(refusal, given, attempt, _MOST_QUESTIONS), _MOST_READINGS)
    offers = [f"  {spell(call)}\n    first edge: {listing(found.first_edge()) or 'empty'}" for call, found in working]
    lead = "This would read it:" if len(offers) == 1 else "Either of these would read it:"
    text = str(refusal)
    if not offers:
        return text.rstrip()
    gap = "" if text.endswith("\n") else " "
    return "\n".join([text + gap + lead, *offers])


def _working(
    refusal: InputError, given: Keywords, attempt: Callable[[Keywords], Incidences], depth: int
) -> Iterator[tuple[Keywords, Incidences]]:
    if not isinstance(refusal, Unsettled) or not depth:
        return
    for reading in refusal.readings:
        keywords = {**given, **reading}
        if "drop" in given and "drop" in reading:
            keywords["drop"] = [*as_tuple(given["drop"]), *reading["drop"]]
        try:
            yield keywords, attempt(keywords)
        except InputError as error:
            yield from islice(_working(error, keywords, attempt, depth - 1), 1)
