"""Finding the titles and the header at the top of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice, takewhile

from diph_bayes.data.labels import listing, tidy
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.cells import is_bracketed
from diph_bayes.data.tables.column_names import are_numbered, is_heading, is_id_name, slot_columns
from diph_bayes.data.tables.marks import GAPS, are_marks, is_number, words_of
from diph_bayes.data.tables.onehot import is_onehot
from diph_bayes.data.tables.rows import is_opening_total
from diph_bayes.data.tables.table import GLANCE, Row, Table, filled, holds_names, is_absent, is_measure
from diph_bayes.data.tables.transposing import transposed
from diph_bayes.errors import InputError

# How far down the header is sought. Further would allow longer titles, but give a row of data more chances to pass.
MAX_TITLE_ROWS = 20
# One or two lines that look like comments may be a title or a header, and are judged as those are.
_SHORTEST_BANNER = 3
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_TITLE = re.compile(r"\b(report|export(ed)?|generated|data ?set|baskets|transactions|list of)\b|^#", re.I)
_RULE = re.compile(r"#[-=#*_]{3,}\s*")
_SETTLE = f"Give {option(header=True)} to take it as the header, or {option(header=False)} to keep it as data."
_EITHER = ({"header": True}, {"header": False})


def is_comment(line: str) -> bool:
    """The space tells a comment from a hashtag."""
    return line.startswith(("# ", "// ")) or bool(_RULE.fullmatch(line))


def apply_header(grid: Table, options: Options, findings: Findings) -> Table:
    """Return the rows of data under their column names, if they have any."""
    if not grid.sample:
        raise InputError("The file holds no data.")
    grid = transposed(grid, options, findings) if options.transpose else grid
    if options.header is False:
        return grid
    grid = _without_banner(grid, findings)
    titles = _named_header(grid, options)
    if titles is None and options.layout in (None, "onehot"):
        titles = _onehot_header(grid, options)
    has_header = titles is not None
    if titles is None:
        titles = _count_titles(grid, options)
        stated = options.header or options.column_names or options.subheadings or options.prefix_columns
        has_header = bool(stated) or _is_header(grid.after(titles), options, findings)
    if titles:
        skipped = f"Skipped {counted(titles, 'row')} at the top: {listing(filled(r)[0] for r in grid.sample[:titles])}."
        if has_header:
            findings.notes.append(skipped)
        else:
            findings.warnings.append(f"{skipped} To keep every row, give {option(header=False)}.")
    if not has_header:
        return grid.after(titles)
    findings.detected.append("header")
    below = grid.sample[titles + 1 :][:2]
    n_rows = options.subheadings
    if n_rows is None:
        ends = [k for k, row in enumerate(below, 1) if row[0].startswith('{"ImportId"')]
        if ends:
            n_rows = ends[0]
            findings.warnings.append(f"Skipped Qualtrics' further headings; {option(subheadings=n_rows)} confirms it.")
    table = _under(grid, titles)
    table = table.after(n_rows, table.names) if n_rows else table
    if len(table.sample) > 1 and is_opening_total(table.sample[0]):
        findings.notes.append(f"Skipped the first row, {listing(filled(table.sample[0]), 4)}, as a row of totals.")
        return table.after(1, table.names)
    return table


def _without_banner(grid: Table, findings: Findings) -> Table:
    """Several lines of comment at the top are no data, though their rules repeat, and however many they are."""
    firsts = (next(iter(filled(row)), "") for row in grid.sample)
    banner = list(takewhile(lambda cell: cell == "#" or is_comment(cell), firsts))
    # NumPy writes its header as a comment, and a column of row numbers may be headed by the sign alone.
    if banner[-1:] == ["#"] and len(filled(grid.sample[len(banner) - 1])) > 1:
        banner.pop()
    rest = grid.after(len(banner))
    if (
        len(banner) < _SHORTEST_BANNER
        or not rest.sample
        or not set(banner).isdisjoint(chain.from_iterable(rest.sample))
    ):
        return grid
    findings.notes.append(f"Skipped {len(banner):,} lines of comment at the top.")
    return rest


def _under(grid: Table, header: int) -> Table:
    names = list(map(tidy, grid.sample[header]))
    below = grid.sample[header + 1 :]
    # R gives its column of row names no heading.
    if _lacks_first_heading(names, below):
        names.insert(0, "")
    elif names[0] == "#" and below and all(len(row) == len(names) - 1 for row in below):
        del names[0]  # NumPy writes its header as a comment
    return grid.after(header + 1, names)


def _lacks_first_heading(names: Row, below: Sequence[Row]) -> bool:
    if not below or not all(len(row) == len(names) + 1 for row in below):
        return False
    if len(below) > 2 and len(names) > 1 and all(row[0] == str(number) for number, row in enumerate(below, 1)):
        return True
    words = words_of(cell for row in below[:GLANCE] for cell in row[1:]) - GAPS
    are_values = are_marks(words) or (len(names) > 2 and all(map(is_number, words)))
    return are_values and all(filled(row[-1:]) for row in below)


def _named_header(grid: Table, options: Options) -> int | None:
    if not options.column_names:
        return None
    top = grid.sample[:MAX_TITLE_ROWS]
    matches = [i for i, row in enumerate(top) if holds_names(row, options.column_names)]
    # A title may repeat the name of a column.
    return next((i for i in matches if len(filled(top[i])) > 1), matches[0]) if matches else None


def _onehot_header(grid: Table, options: Options) -> int | None:
    top = grid.sample[:MAX_TITLE_ROWS]
    last_named = next((i - 1 for i, row in enumerate(top) if _is_row_of_marks(row)), -1)
    for header in dict.fromkeys([max(last_named, 0), 0]):
        names = filled(top[header])
        if len(names) < 2 or _is_row_of_marks(top[header]) or any(len(filled(r)) >= len(names) for r in top[:header]):
            continue
        table = _under(grid, header)
        if any(len(filled(row)) > table.width for row in table.sample):
            continue
        # Numbers above zeros and ones may be one more set, but a set has no reason to repeat itself.
        if _all_numbers(names) and all(len(set(filled(row))) == len(filled(row)) for row in table.sample):
            continue
        if is_onehot(table, options):
            return header
    return None


def _is_row_of_marks(row: Row) -> bool:
    cells = filled(row)[1:]
    return bool(cells) and are_marks(cells) and not are_numbered(filled(row)[-len(cells) :] if len(cells) > 2 else [])


def _all_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _recurs(grid: Table, index: int) -> bool:
    """Whether any value of a row is found again below it, as items are and headings are not."""
    cells = set(map(tidy, filled(grid.sample[index])))
    if any(not cells.isdisjoint(map(tidy, row)) for row in grid.sample[index + 1 :]):
        return True
    later = islice(grid.rows(), len(grid.sample), None)
    return not cells.isdisjoint(map(str.strip, chain.from_iterable(later)))


def _count_titles(grid: Table, options: Options) -> int:
    titles = 0
    for index, row in enumerate(grid.sample[:-1][:MAX_TITLE_ROWS]):
        cells = filled(row)
        below = filled(grid.sample[index + 1])
        lone = len(cells) == 1 and not is_bracketed(cells[0])
        is_wide = len(below) > 1 or not filled(grid.sample[index + 1][:1])
        above_header = lone and is_wide and not _all_numbers(below) and _reads_as_names(below)
        if is_comment(cells[0]) or (lone and _TITLE.search(cells[0]) and re.search(" |^##", cells[0])):
            is_title = not _recurs(grid, index)
        else:
            is_title = above_header and not _recurs(grid, index + 1)
            is_title |= bool(lone and options.column_names and len(below) > 1)
        if not is_title:
            break
        titles += 1
    return titles


def _reads_as_names(cells: Sequence[str]) -> bool:
    return bool(slot_columns(cells)) or 2 * sum(map(is_heading, cells)) >= len(cells) or any(map(is_id_name, cells))


def _is_header(grid: Table, options: Options, findings: Findings) -> bool:
    """Decide on the first row where the evidence is clear; where it is not, refuse or warn."""
    first = filled(grid.sample[0])
    body = [filled(row) for row in grid.sample[1:]]
    values = list(chain.from_iterable(body))
    widest = len(grid.sample[0]) >= max(map(len, body), default=0)
    rectangular = len({len(row) for row in grid.sample}) == 1
    doubt = f"The first row, {listing(first, 1)}, may be a header"
    if options.marks:
        return words_of(first[1:]).isdisjoint(words_of(options.marks))
    if _all_numbers(first):
        if not (body and rectangular and first[0] == "0" and first == list(map(str, range(len(first)))) != ["0"]):
            return False
        if not any(map(_NUMBER.fullmatch, chain.from_iterable(row[1:] for row in body))) or len(first) < grid.width:
            return len(first) >= max(map(len, body)) - 1 and not _is_padded_data(grid, first, body)
        if any(len(row) < len(first) for row in body):
            raise Unsettled(f"{doubt}, as pandas writes one, or a set of numbers. {_SETTLE}", *_EITHER)
        findings.warnings.append(f"{doubt}, as pandas writes one, but was read as data. {_SETTLE}")
        return False
    if not body:
        return all(map(is_heading, first))
    if options.layout == "onehot" and not any(is_measure(cell) or is_absent(cell) for cell in first[1:]):
        return not are_marks(first[1:])
    if _recurs(grid, 0):
        if _is_header_though_it_recurs(grid, first, body, rectangular):
            return True
        if rectangular and len(body) >= 5 and _stands_out(grid.sample):
            findings.warnings.append(f"{doubt}, being unlike the rows below, but was read as data. {_SETTLE}")
        return False
    if slot_columns(first) and (widest or _lacks_first_heading(first, grid.sample[1:])):
        return not slot_columns(first + sorted(set(values))) or any(map(is_id_name, first))
    if not slot_columns(first) and _reads_as_names(first):
        return True
    if _all_numbers(values) or _tops_uniform_column(grid):
        return True
    counts = Counter(values)
    unshared = sum(all(counts[value] == 1 for value in row) for row in body)
    # No value of the first row recurs. That is strong evidence of a header if at most a tenth of the other rows are
    # like it, and is enough for a warning if at most a fifth are.
    stands_alone = 10 * unshared <= len(body) and len(body) >= 10 and widest and rectangular
    if stands_alone and not (options.columns or options.layout) and _has_fields(grid.sample[1:], counts):
        return True
    if stands_alone or options.columns or options.layout == "long":
        raise Unsettled(f"{doubt}: none of its values occurs again. {_SETTLE}", *_EITHER)
    if 5 * unshared <= len(body) and len(body) >= (3 if rectangular or len(first) == 1 else 5):
        findings.warnings.append(f"{doubt} or a title, as none of its values recurs, but was read as data. {_SETTLE}")
    return False


def _has_fields(rows: Sequence[Row], counts: Counter[str]) -> bool:
    """Whether two columns keep their values to themselves, as fields do and the places in a set do not."""
    columns = [Counter(filled(column)) for column in zip(*rows)]
    return sum(bool(own) and all(counts[cell] == n for cell, n in own.items()) for own in columns) > 1


def _stands_out(rows: Sequence[Row]) -> bool:
    """Whether the first row alone is new to every column, or else is the only one that lists all the choices."""
    top = rows[0]
    columns = [Counter(column) for column in zip(*rows[1:])]
    if len(filled(top)) < max(len(top), 2):
        return False
    if all(set(filled([*column])) <= {name} for name, column in zip(top, columns)):
        return top not in rows[1:]
    everywhere = sum(columns, Counter[str]())
    if any(name in column for name, column in zip(top, columns)):
        return False
    if 2 * sum(name in everywhere for name in top) > len(top):
        return False
    # Being new sets the first row apart only if under one row in twenty is half made of values seen nowhere else.
    n_novel = sum(2 * sum(everywhere[cell] == 1 for cell in row) >= len(row) for row in rows[1:])
    return 20 * n_novel < len(rows)


def _is_header_though_it_recurs(grid: Table, first: Row, body: Sequence[Row], rectangular: bool) -> bool:
    """Files joined end to end repeat their header, and a value may happen to equal a heading."""
    body = [row for row in body if row != first]
    again = set(first).intersection(chain.from_iterable(body))
    headings = sum(is_heading(cell) for cell in first if cell not in again)
    if len(first) > 1 and headings == len(first):
        return True
    if not rectangular or len(body) < 2 or 2 * len(again) > len(first) or any(map(is_measure, first)):
        return False
    # In a few rows, a value that recurs in its own column is likelier to be data.
    if len(body) < 10 and any(cell == name for row in body for cell, name in zip(row, first)):
        return False
    slots = [first[column] for column in slot_columns(first)]
    return _tops_uniform_column(grid) or 2 * headings > len(first) or (bool(slots) and again.isdisjoint(slots))


def _is_padded_data(grid: Table, first: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """pandas leaves the first heading blank above an index; a short row of data has its blanks at the end."""
    return bool(filled(grid.sample[0][:1])) and len(first) < max(map(len, body))


def _tops_uniform_column(grid: Table) -> bool:
    """Whether a word stands above a column that otherwise holds only numbers and dates, or only lists."""
    header, *below = grid.sample
    # A survey may have two more rows of headings.
    if len(below) > 10:
        below = below[2:]
    body = [row for row in below if row != header]
    for column, name in enumerate(header):
        values = [row[column] for row in body if column < len(row) and not is_absent(row[column])]
        is_word = not is_measure(name) and not is_bracketed(name) and (not is_absent(name) or len(values) == len(body))
        is_full = len(values) > 1 and 5 * len(values) >= 4 * len(body)
        if is_word and is_full and (all(map(is_measure, values)) or all(map(is_bracketed, values))):
            return True
    return False
