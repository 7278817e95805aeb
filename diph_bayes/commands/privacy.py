"""Saying when a folder of results names people, before it is passed on."""

import re
from collections.abc import Mapping
from typing import Any

from diph_bayes.data.conditions import as_tuple
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing

# Where --customer is not given, a column's name is all there is to go by.
_OF_A_PERSON = re.compile(r"cust|client|user|member|patient|person|household|shopper|buyer|e-?mail|phone", re.I)


def privacy_notice(data: Hypergraph, source: Mapping[str, Any], sets: str) -> str:
    """`source` has the flags with which the data was read, and `sets` is the name of the table of sets."""
    shown = [str(column) for flag in ("edge", "by") for column in as_tuple(source.get(flag) or ())]
    customer = str(source.get("customer", "")).casefold()
    personal = [column for column in shown if column.casefold() == customer or _OF_A_PERSON.search(column)]
    if personal:
        return (
            f"{sets} and posterior.nc hold the values of {listing(dict.fromkeys(personal))}, which may identify"
            " customers or other people. Leave those files out if you pass the folder on."
        )
    if data.customers is not None:
        return "posterior.nc holds the customers' ids. Leave it out if you pass the folder on."
    return ""
