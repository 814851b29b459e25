"""The rows and the columns of a collection's summary."""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from sbigio._base.errors import warn
from sbigio._header.cards import COMMENTARY
from sbigio._header.embedded import PREFIX

#: Lower-case keyword: value.
Row: TypeAlias = dict[str, Any]


def summary_row(header: fits.Header) -> Row:
    """Return a header as ccdproc summarises it, without the embedded native bytes."""
    row: Row = {}
    contradicted = []
    for card in header.cards:
        if not card.keyword or card.keyword.startswith(PREFIX):
            continue
        with suppress(fits.VerifyError):
            # "Raw", because astropy takes 'Seeing: 2.5' for a record of its own.
            key, value = card.rawkeyword.lower(), card.rawvalue
            if isinstance(value, fits.Undefined):
                value = None
            if key not in row:
                row[key] = value
            elif card.keyword in COMMENTARY:
                row[key] += f",{value}"
            elif value != row[key] and not _is_meant_to_repeat(card):
                contradicted.append(key)
    if contradicted:
        listed = ", ".join(dict.fromkeys(contradicted))
        warn(f"the header has more than one value of {listed}; the first is used")
    return row


def make_sortable(summary: Table) -> None:
    """Give a plain type to each column with gaps, which ccdproc makes of objects."""
    for column in list(summary.itercols()):
        if column.dtype != object:
            continue
        known = column.compressed().tolist()
        is_text = {isinstance(value, str) for value in known}
        if len(is_text) == 1:  # all text, or all numbers
            filled = [known[0] if value is None else value for value in column.tolist()]
            summary[column.name] = MaskedColumn(np.array(filled), mask=column.mask)


def update_columns(summary: Table, fresh: Table, keywords: set[str]) -> None:
    """Take the columns of some keywords from a fresh summary.

    The order of the rows, their mask, and columns of the user's own stay.
    """
    place = {name: row for row, name in enumerate(fresh["file"].tolist())}
    order = [place[name] for name in np.ma.getdata(summary["file"]).tolist()]
    for name in dict.fromkeys([*summary.colnames, *fresh.colnames]):
        if name.lower() not in keywords:
            continue
        if name in fresh.colnames:
            summary[name] = fresh[name][order]
        else:
            summary.remove_column(name)


def _is_meant_to_repeat(card: fits.Card) -> bool:
    return card.keyword in ("SWMODIFY", "ANNOTATE") or card.field_specifier is not None
