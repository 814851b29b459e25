"""List the imsets of an HST file as a table."""

from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from sbigio._base.source import Readable, Source, open_source
from sbigio._base.text import to_number
from sbigio._fits import read as fits_read
from sbigio._hdu.classes import Expanded
from sbigio._hdu.scan import fits_errors
from sbigio._image.contract import Fact
from sbigio.wfc3._choice import CHOICE_KEYWORDS, imset_numbers
from sbigio.wfc3._grouping import science_imsets


def read_table(source: Readable) -> Table:
    """List the imsets of an HST file, one in each row, without reading pixels.

    Parameters
    ----------
    source : str, path-like or binary file
        The file, plain or compressed with gzip, bzip2, xz or zip.

    Returns
    -------
    `~astropy.table.Table`
        With the columns ``imset``, ``chip``, ``sampnum``, ``samptime``,
        ``deltatim``, ``height``, ``width``, ``bunit``, ``extensions`` and
        ``nulls``. What a header does not have is masked.
    """
    with (
        open_source(source) as file,
        fits_read.read_hdulist(file) as hdulist,
        fits_errors(),
    ):
        sets = science_imsets(hdulist)
        headers = [hdus["SCI"].header for hdus in sets]
        columns = [
            _number_column(way, imset_numbers(headers, way), int)
            for way in CHOICE_KEYWORDS
        ]
        for key in ("SAMPTIME", "DELTATIM"):
            seconds = [to_number(header.get(key)) for header in headers]
            columns.append(_number_column(key.lower(), seconds, float, unit="s"))
        for name, key in [("height", "NAXIS2"), ("width", "NAXIS1")]:
            columns.append(
                _number_column(name, [header.get(key) for header in headers], int)
            )
        texts = {
            "bunit": [str(header.get("BUNIT", "")) for header in headers],
            "extensions": [",".join(hdus) for hdus in sets],
            "nulls": [
                ",".join(name for name in hdus if isinstance(hdus[name], Expanded))
                for hdus in sets
            ],
        }
        return Table(columns + [Column(texts[name], name, str) for name in texts])


def _number_column(
    name: str, values: list[Any], kind: type, unit: str | None = None
) -> Column:
    data: np.ndarray = np.array([value or 0 for value in values], kind)
    if None not in values:
        return Column(data, name, unit=unit)
    return MaskedColumn(data, name, [value is None for value in values], unit=unit)


def summarize(source: Source) -> list[Fact]:
    """Say how many imsets a file has."""
    return [Fact("imsets", len(read_table(source)))]
