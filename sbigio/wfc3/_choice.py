"""Choose one imset of a file, by its version, its chip or its read."""

from typing import Any, NamedTuple

from astropy.io import fits

from sbigio._base.errors import FormatError, warn
from sbigio._base.text import to_number
from sbigio._hdu.scan import fits_errors

#: The keyword that each way of choosing an imset goes by.
CHOICE_KEYWORDS = {"imset": "EXTVER", "chip": "CCDCHIP", "sampnum": "SAMPNUM"}


class Choice(NamedTuple):
    """The keywords with which a caller chooses an imset."""

    imset: int | None
    chip: int | None
    sampnum: int | None

    @property
    def given(self) -> dict[str, int]:
        """Those that the caller gave."""
        return {k: value for k, value in self._asdict().items() if value is not None}

    def find(self, headers: list[fits.Header]) -> int:
        """Return the place of the chosen imset's SCI header; by default, 0."""
        if not self.given:
            return 0
        if len(self.given) > 1:
            names = " and ".join(f"{name}=" for name in self.given)
            raise FormatError(f"give only one of {names}")
        name, wanted = next(iter(self.given.items()))
        found = {way: imset_numbers(headers, way) for way in CHOICE_KEYWORDS}
        if wanted not in found[name]:
            there = "; ".join(f"{way}: {_list_numbers(found[way])}" for way in found)
            raise FormatError(f"there is no {name} {wanted!r}; the file has {there}")
        return found[name].index(wanted)


def choose_hdu(header: fits.Header) -> dict[str, Any] | None:
    """Choose the imset of an HDU. Only SCI stands for its whole imset."""
    if header.get("EXTNAME") != "SCI":
        return None
    return {"imset": header.get("EXTVER", 1)}


def imset_numbers(headers: list[fits.Header], way: str) -> list[int | None]:
    """Return the ``"imset"``, ``"chip"`` or ``"sampnum"`` of each SCI header."""
    with fits_errors():
        return [_read_number(header, CHOICE_KEYWORDS[way]) for header in headers]


def warn_of_other_chips(headers: list[fits.Header]) -> None:
    """Warn, if the first imset is not the only chip, that it alone was read."""
    chips = imset_numbers(headers, "chip")
    if len(set(chips)) > 1:
        warn(
            f"chip {chips[0]} was read, but the file has {_list_numbers(chips)}; "
            "choose one with chip="
        )


def _read_number(header: fits.Header, keyword: str) -> int | None:
    default = 1 if keyword == "EXTVER" else None
    number = to_number(header.get(keyword, default))
    if number is None or number < 0:  # drizzled files have CCDCHIP = '-999'
        return None
    return int(number)


def _list_numbers(numbers: list[int | None]) -> str:
    known = sorted({number for number in numbers if number is not None})
    return ", ".join(map(str, known)) or "none"
