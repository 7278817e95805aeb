"""A column kept as a number a row, so that each distinct value is looked at once."""

from array import array
from collections.abc import Callable, Iterable
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import numbering
from diph_bayes.data.labels import Label
from diph_bayes.data.options import option
from diph_bayes.data.tables.table import Row, Table
from diph_bayes.errors import InputError


class Coded:
    """The column that `keyword` asked for, gathered as the rows go by."""

    def __init__(self, table: Table, column: int, keyword: str) -> None:
        self.column = column
        self.keyword = keyword
        self.name = table.name_of(column)
        self.values = numbering()
        self.codes = array("i")

    def extend(self, rows: Iterable[Row]) -> None:
        try:
            self.codes.fromlist(list(map(self.values.__getitem__, map(itemgetter(self.column), rows))))
        except TypeError:
            asked = option(**{self.keyword: ...})
            raise InputError(f"{asked} needs one value in each row, but {self.name!r} holds several.") from None

    def cleaned(self, clean: Callable[[Any], Label | None]) -> tuple[NDArray[np.int32], list[Label]]:
        """Each row's place among the distinct values that `clean` gives, or -1 for None; and those values."""
        places = numbering()
        recoded = [-1 if value is None else places[value] for value in map(clean, self.values)]
        return np.array(recoded, dtype=np.int32)[np.asarray(self.codes)], list(places)
