"""In a table of counts, the columns that measure the row instead, as a bill or an age does."""

import numpy as np

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Doubt, Findings
from diph_bayes.data.tables.column_names import is_amount_name
from diph_bayes.data.tables.table import GLANCE, Table
from diph_bayes.data.values.amounts import amounts

# A measure is above zero in most rows, though some are blank or free.
_MOST_ROWS = 0.7
# In fewer rows, a popular item may well be in all but one.
_MANY_ROWS = 20
# Counts up to this are of things in a basket, and a measure stands out among them. Among abundances it would not.
_SMALL_COUNT = 9
# This many columns are enough to show how large the counts are.
_COLUMNS_COMPARED = 30


def question_counts(found: Incidences, options: Options, findings: Findings) -> None:
    """Any column of numbers passes for counts, but a measure is seldom zero, and is on a scale of its own."""
    n_edges = len(found.sizes())
    if not (options.format == "onehot" or options.marks) or options.items is not None or n_edges <= 2:
        return
    degrees = dict(zip(found.labels, found.degrees().tolist()))
    common = [label for label, degree in degrees.items() if degree >= _MOST_ROWS * n_edges]
    measures = _measures(findings.table, common, found) if common and findings.table and not options.marks else []
    if measures:
        rows = "every row" if all(degrees[label] == n_edges for label in measures) else "most rows"
        seen = f"{listing(measures)} is above zero in {rows}, and seems to measure the row rather than count an item."
        findings.doubts.append(Doubt("garbage", seen, [{"drop": measures}]))
        return
    # One blank cell must not hide a column that is otherwise always filled.
    n_blank = int(n_edges >= _MANY_ROWS and not options.marks)
    if always := [label for label in common if degrees[label] >= n_edges - n_blank]:
        advice = f"If it is not an item, give {option(drop=always[:8])}"
        if len(always) == len(found.labels):
            advice = f"If the cells are codes, give {option(present=...)}"
        state = "present" if options.marks else "above zero"
        but = "" if all(degrees[label] == n_edges for label in always) else " but one"
        findings.warnings.append(f"{listing(always)} is {state} in every row{but}. {advice}.")


def _measures(table: Table, common: list[Label], found: Incidences) -> list[Label]:
    rest = sorted(set(found.labels) - set(common), key=str)[:_COLUMNS_COMPARED]
    counts = [numbers for numbers in (_numbers(table, label) for label in rest) if len(numbers)]
    if not counts:
        return []
    large = max(np.quantile(numbers, 0.9) for numbers in counts)
    are_small = large <= _SMALL_COUNT and not (np.concatenate(counts) % 1).any()
    # Measures are a few columns beside the items, whereas many species may be both common and abundant.
    are_small &= 3 * len(common) <= len(found.labels)

    def is_measure(label: Label) -> bool:
        numbers = _numbers(table, label)
        if not len(numbers) or (numbers == 1).all():
            return False
        return is_amount_name(label) or bool(are_small and ((numbers % 1).any() or np.median(numbers) > 2 * large))

    return list(filter(is_measure, common))


def _numbers(table: Table, label: Label) -> np.ndarray:
    """Some of the numbers above zero in a node's column."""
    cells = [cell for column in table.matching(str(label))[:1] for cell in table.sampled(column)[:GLANCE]]
    return np.array([float(number) for cell in cells for number in amounts(label_text(cell))[:1] if number > 0])
