"""All that tglc_nb takes from astropy's insides. tests/test_hooks.py fails if astropy changes them."""

import weakref
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, TableColumns

Maker = Callable[[str], Any]
"""Gives a new column or plain array for a name each time, always with the same values."""


def forget_mapped_columns(rows: fits.FITS_rec) -> None:
    """When a table is freed, astropy copies its columns into memory: a whole mapped file, for nobody."""
    getattr(rows, "_col_weakrefs", set()).clear()


class DeferredColumns(TableColumns):
    """A table's columns, some of which are made when first read. Until then a `Maker` holds the place.

    astropy reaches columns only through these methods, but for the first, which must therefore be real.
    """

    table: Callable[[], Table | None] = staticmethod(lambda: None)

    def __getitem__(self, item: Any) -> Any:
        column = super().__getitem__(item)
        if isinstance(item, str) and callable(column):
            column = _adopted(column(item), item, self.table())
            OrderedDict.__setitem__(self, item, column)
        return column

    def _made(self) -> Any:
        for name in list(self):
            self[name]
        return super()

    def values(self) -> Any:
        return self._made().values()

    def items(self) -> Any:
        return self._made().items()

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def pop(self, *args: Any) -> Any:
        return self._made().pop(*args)

    def popitem(self, last: bool = True) -> Any:
        return self._made().popitem(last)


def _adopted(column: Any, name: str, table: Table | None) -> Any:
    if type(column) is np.ndarray:
        column = Column(column, name=name, copy=False)
    info = column if isinstance(column, Column) else column.info
    info.name, info.parent_table = name, table
    return column


def fill_table(table: Table, columns: Mapping[str, Any]) -> None:
    """Give an empty time series these columns, or `Maker`s of them, with no copy, check or index."""
    held = DeferredColumns()
    held.table = weakref.ref(table)
    for name, column in columns.items():
        OrderedDict.__setitem__(held, name, column if callable(column) else _adopted(column, name, table))
    vars(table).update(columns=held, _required_columns_relax=False)


def columns_or_makers(table: Table) -> dict[str, Any]:
    """The columns as they stand, without making any."""
    return {name: OrderedDict.__getitem__(table.columns, name) for name in table.columns}
