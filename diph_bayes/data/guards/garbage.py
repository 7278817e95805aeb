"""Is this garbage?

Items are names or codes that recur in other company, once in a set and at any place in it. Each sign below is a way
for most of what was read to be unlike that. The first that shows is reported, with the other readings of the table.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from diph_bayes.data.guards.counts import question_counts
from diph_bayes.data.guards.mentions import Kind, Mentions
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Doubt, Findings
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.delimiters import MARKS
from diph_bayes.data.tables.suggestions import Reading, suggest
from diph_bayes.data.tables.table import Table, filled, name_key

# In fewer edges than the first, anything may happen by chance. In fewer than the second, real items may never recur.
_FEWEST_EDGES = 5
_EDGES_TO_EXPECT_RECURRENCE = 20
# A pattern may miss a header or a stray line. The long tail of a real shop stays below this even in a few dozen orders.
_NEARLY_ALL = 0.95
# Some ids may equal a quantity or a code, and so recur.
_MOST = 0.8
# A word that heads blocks of lines starts at least one line in so many.
_LONGEST_BLOCK = 50
# One field in a row of eight. Sizes and strengths among real items are rarer than this.
_MANY_AMOUNTS = 1 / 8
# A running number is sought in this many edges, since more would only take time.
_LONGEST_RUN = 1000
# Real items are most unlikely to count up by chance through this many edges.
_CONVINCING_RUN = 10
_ANSWER = re.compile(r"[-+.,\de]+|yes|no|y|n|true|false|t|f|na|x", re.I)
_UNCLEAR = (
    f"The layout was not understood. Save the data with a row for each item of each set, and give "
    f"{option(edge=..., node=...)}; or choose the columns of items with {option(items=...)}."
)


def question_garbage(found: Incidences, fillers: Sequence[Label], options: Options, findings: Findings) -> None:
    """`found` must still hold its repeats. `fillers` are the labels that look like missing values."""
    if not len(found.indices):
        return
    if findings.layout == "onehot":
        question_counts(found, options, findings)
    # The reader of a table may have seen a sign already, in its columns.
    earlier = [doubt for doubt in findings.doubts if doubt.kind == "garbage"]
    doubt = next(chain(earlier, _signs(Mentions(found), options, findings)), None)
    if doubt is None:
        return
    readings = list(doubt.readings)
    if findings.table is not None and findings.layout != "onehot" and not readings:
        readings += _other_readings(findings.table, options, findings.layout)
    # Without its filler, a table of marks is left with a few more marks, and a table of items with its items.
    if fillers and np.count_nonzero(found.degrees() > 1) > _FEWEST_EDGES:
        readings.append({"drop": list(fillers)})
    # Whatever else was doubted rests on this reading.
    findings.doubts[:] = [replace(doubt, readings=readings)]


def _signs(mentions: Mentions, options: Options, findings: Findings) -> Iterator[Doubt]:
    table = findings.table
    has_no_header = table is not None and table.names is None
    # Where only some ids have a name, numbers stand among words.
    is_as_written = not (options.has_names or findings.names or findings.layout == "hif")
    if findings.layout in ("sets", "list"):
        yield from _marks(mentions, has_no_header)
        if options.id_column is None:
            yield from _running_numbers(mentions, findings.layout)
            yield from _identifiers(mentions, has_no_header and findings.layout == "sets")
        if is_as_written and options.id_column is not False:
            yield from _amounts_among_words(mentions)
        if has_no_header and options.layout is None and options.id_column is None:
            yield from _fields(mentions)
    if is_as_written:
        yield from _facts(mentions, findings.layout)
        if table is not None and findings.layout == "long":
            yield from _wrong_column(mentions, table, options)
    yield from _unsplit(mentions, findings.layout)
    yield from _lone_labels(mentions, findings.layout)


def _marks(mentions: Mentions, has_no_header: bool) -> Iterator[Doubt]:
    """Rows of one length that say the same few things over and over."""
    found = mentions.found
    sizes = mentions.sizes
    if len(sizes) < 3 or (sizes[1:] != sizes[-1]).mean() > 1 - _NEARLY_ALL:
        return
    degrees = found.degrees()
    commonest = degrees.argmax()
    are_answers = all(_ANSWER.fullmatch(str(label)) for label in found.labels)
    if not (are_answers or (has_no_header and 4 * degrees[commonest] > len(found.indices))):
        return
    # Padding comes before no item. Items seldom repeat within a row, so a fifth of repeats points to answers.
    if found.successors()[1][commonest] and 5 * len(found.without_repeats().indices) < 4 * len(found.indices):
        examples = listing(found.labels[i] for i in np.argsort(-degrees, kind="stable")[:3])
        advice = (
            f"If each column is an item, give {option(format='onehot')} for counts, or {option(present=...)} for codes."
        )
        seen = f"The items, such as {examples}, repeat within rows, as counts or answers do."
        yield Doubt("garbage", seen, (), advice)


def _running_numbers(mentions: Mentions, layout: str) -> Iterator[Doubt]:
    """These may be the numbers of items too, so only their order gives them away."""
    found = mentions.found
    if len(mentions.sizes) < _FEWEST_EDGES or not mentions.sizes.all():
        return
    for verb, places in {"starts": found.indptr[:-1], "ends": found.indptr[1:] - 1}.items():
        texts = [str(found.labels[i]) for i in found.indices[places[:_LONGEST_RUN]]]
        counting = all(re.fullmatch(r"\d{1,15}", text) for text in texts) and (np.diff([*map(int, texts)]) == 1).all()
        # A few edges can count up by chance, unless those numbers are found nowhere else.
        if counting and (len(texts) >= _CONVINCING_RUN or mentions.is_lone[places].all()):
            readings = [{"id_column": True}] if (verb, layout) == ("starts", "sets") else []
            advice = f"If it is no item, give {option(items=...)} without it."
            yield Doubt("garbage", f"Each edge {verb} with a running number ({listing(texts[:3])}).", readings, advice)


def _identifiers(mentions: Mentions, has_no_header: bool) -> Iterator[Doubt]:
    """Labels that are in no other edge, at the start of every line, or after a word that heads each block of lines."""
    is_first = mentions.places == 0
    if has_no_header and mentions.never_recur(is_first, _NEARLY_ALL):
        seen = f"Each edge starts with a label that is in no other, such as {mentions.examples(is_first)}."
        advice = f"Give {option(id_column=True)} to leave it out, or {option(id_column=False)} to keep it."
        yield Doubt("garbage", seen, (), advice)
    heads = mentions.labels[is_first & mentions.keep_to_one(mentions.places)]
    counts = np.bincount(heads, minlength=1)
    for head in np.flatnonzero(counts >= max(_FEWEST_EDGES, len(mentions.sizes) / _LONGEST_BLOCK)).tolist():
        if mentions.never_recur((mentions.places == 1) & (np.roll(mentions.labels, 1) == head), _MOST):
            word = mentions.found.labels[head]
            seen = f"{counts[head]:,} lines hold {word!r} and then an id, as if to start a block."
            yield Doubt("garbage", seen, (), _UNCLEAR)


def _amounts_among_words(mentions: Mentions) -> Iterator[Doubt]:
    """Rows of a table, or of several, with their quantities and prices. Numbered items may stand among named ones."""
    if len(mentions.sizes) < _FEWEST_EDGES:
        return
    is_number = mentions.kinds >= Kind.WHOLE
    is_word = mentions.kinds == Kind.WORD
    # One or two of a kind may be padding, or a charge for delivery.
    if not is_number.any() or min(len(mentions.distinct(is_number)), len(mentions.distinct(is_word))) < 3:
        return
    is_amount = mentions.kinds >= Kind.AMOUNT
    if min(is_amount.mean(), is_word.mean()) >= _MANY_AMOUNTS:
        seen = f"{is_amount.mean():.0%} of what was read as items are dates or amounts"
        yield Doubt("garbage", f"{seen}, such as {mentions.examples(is_amount)}.", (), _UNCLEAR)
    n_numbers = mentions.per_edge(is_number)
    is_mixed = (n_numbers > 0) & (n_numbers < mentions.sizes)
    if is_mixed.sum() < max(_FEWEST_EDGES, len(is_mixed) / 3):
        return
    # Unlike items, the numbers of a table are equally many in each row, and at the same places.
    # A sum of square roots stands for a row's set of places.
    pattern = np.bincount(mentions.edges[is_number], np.sqrt(mentions.places[is_number] + 2), len(is_mixed))
    if np.unique(pattern[is_mixed], return_counts=True)[1].max() >= _NEARLY_ALL * np.count_nonzero(n_numbers):
        seen = f"Numbers such as {mentions.examples(is_number)} were read as items, though they stand"
        yield Doubt("garbage", f"{seen} at the same place among words in {is_mixed.sum():,} rows.", (), _UNCLEAR)


def _fields(mentions: Mentions) -> Iterator[Doubt]:
    """Rows of one length whose places keep their values to themselves, or whose first place is a key."""
    sizes = mentions.sizes
    if len(sizes) < _FEWEST_EDGES or not sizes.min() == sizes.max() > 2:
        return
    is_first = mentions.places == 0
    keeps_place = mentions.keep_to_one(mentions.places)
    n_firsts = len(mentions.distinct(is_first))
    n_runs = np.count_nonzero(np.diff(mentions.labels[is_first])) + 1
    # Sets that were sorted start in runs too, but with words, or with numbers that are found at other places.
    is_own_code = (keeps_place & (mentions.kinds != Kind.WORD))[is_first].mean() > 1 / 2
    is_key = is_own_code and _CONVINCING_RUN <= n_runs == n_firsts <= _MOST * len(sizes)
    if n_firsts < len(sizes) and (is_key or keeps_place.all()):
        sign = "no two columns share a value" if keeps_place.all() else "the first column runs as a key does"
        advice = (
            f"If this is a long table, give the column numbers to {option(edge=..., node=...)}; "
            f"if not, {option(format='sets')} confirms it."
        )
        yield Doubt("garbage", f"Each row was read as a set, but {sign}.", (), advice)


def _lone_labels(mentions: Mentions, layout: str) -> Iterator[Doubt]:
    is_lone = mentions.is_lone
    are_many = len(mentions.sizes) >= _EDGES_TO_EXPECT_RECURRENCE
    # In a few large edges, a label that is repeated within one might be expected in another too.
    are_repeated = len(mentions.sizes) >= _FEWEST_EDGES and len(is_lone) > 2 * len(mentions.found.labels)
    if (are_many or are_repeated) and is_lone.mean() >= _NEARLY_ALL:
        how_many = "No node" if is_lone.all() else "Hardly any node"
        seen = f"{how_many} is in two edges, so {mentions.examples(is_lone)} may be identifiers or measurements."
        yield Doubt("garbage", seen)
    n_lone = mentions.per_edge(is_lone)
    is_most = 2 * n_lone.max() > len(mentions.found.labels)
    if layout == "long" and is_most and mentions.never_recur(mentions.edges == n_lone.argmax(), _MOST):
        yield Doubt("garbage", "Most labels are in one and the same edge, and in no other, as ids are.", (), _UNCLEAR)


def _facts(mentions: Mentions, layout: str) -> Iterator[Doubt]:
    is_fact = mentions.kinds == Kind.FACT
    n_edges = np.count_nonzero(mentions.per_edge(is_fact))
    # A shop may sell a voucher called $10, but a column of dates or prices has more values than that.
    are_many = n_edges >= max(_FEWEST_EDGES, len(mentions.sizes) / 5) and len(mentions.distinct(is_fact)) > 2
    if are_many and is_fact.mean() > _MANY_AMOUNTS / 2:
        seen = f"Dates, times or sums of money, such as {mentions.examples(is_fact)}, were read as items"
        readings = [{"transpose": True}] if layout == "onehot" else []
        yield Doubt("garbage", f"{seen} in {n_edges:,} of the {len(mentions.sizes):,} edges.", readings, _UNCLEAR)


def _wrong_column(mentions: Mentions, table: Table, options: Options) -> Iterator[Doubt]:
    """Quantities and the ids of orders look like the codes of items, so only their heading can tell."""
    keys, items = ([*map(table.name_of, table.asked(options, [name]))] for name in ("edge", "node"))
    if len(items) != 1:
        return
    is_amount = named.is_amount_name(items[0]) and not re.search("(id|code|no)$", name_key(items[0]))
    is_order = named.is_key_name(items[0]) and not named.is_person_name(items[0])
    if is_amount and (mentions.kinds >= Kind.WHOLE).all():
        yield Doubt("garbage", f"The items are the numbers in {items[0]!r}, which seem to be amounts.")
    elif is_order and all(map(named.is_item_name, keys)):
        yield Doubt("garbage", f"The items are the ids in {items[0]!r}, and the sets are those of {listing(keys)}.")


def _unsplit(mentions: Mentions, layout: str) -> Iterator[Doubt]:
    """Lists that were left whole: as the one node of each edge, or as labels that are made of other labels."""
    found = mentions.found
    words = {label for label in found.labels if isinstance(label, str)}
    held = Counter(mark for word in words for mark in (*MARKS, "/", "+", " - ") if mark in word)
    joints = [mark for mark, count in held.most_common(1) if 2 * count >= len(words)]
    readings = [{"item_delimiter": joint} for joint in joints if layout != "onehot"]
    advice = f"Check the columns, or give the {option(item_delimiter=...)} that separates the items."
    is_first = found.indices == found.indices[found.indptr[mentions.edges]]
    if is_first.all() and np.count_nonzero(mentions.sizes) > 1:
        yield Doubt("garbage", f"No edge holds more than one node, as in {listing(found.labels, 3)}.", readings, advice)
    elif readings and joints[0] in MARKS and len(words) > _FEWEST_EDGES:
        # In "tea, green" the second part never comes first, whereas an item of a list does.
        lists = [[part.strip() for part in word.split(joints[0])] for word in words]
        firsts = {parts[0] for parts in lists}
        if np.mean([part in firsts for parts in lists for part in parts[1:]]) > 1 / 2:
            examples = listing(sorted(word for word in words if joints[0] in word)[:2])
            yield Doubt("garbage", f"Most labels, such as {examples}, seem to be lists of items.", readings, advice)


def _other_readings(table: Table, options: Options, layout: str) -> Iterator[Reading]:
    columns = [set(map(str, table.sampled(column))) for column in range(table.width)]
    if table.names is not None:
        yield from suggest(table)
    elif len(columns) > 1:
        top, *rest = table.sample
        # A header that was taken for data shares no value with the rows below it.
        if rest and options.header is None and set(map(str, filled(top))).isdisjoint(map(str, chain(*rest))):
            yield from suggest(table.after(1, top))
        yield from (reading | {"header": False} for reading in suggest(table) if "edge" in reading)
    is_key = len(columns[0]) >= _NEARLY_ALL * len(table.sample) and all(map(columns[0].isdisjoint, columns[1:]))
    if is_key and layout == "sets" and options.id_column is None:
        yield {"id_column": True}
