"""The CCDData that readers return, which keeps its own header true."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import nddata
from astropy.io import fits

from sbigio._base.astropy_private import DerivedParts
from sbigio._base.selection import Selection, select, take
from sbigio._header.cards import with_values
from sbigio._header.meta import own_header, same_kind_as
from sbigio._image.follow import PerFrame, follow_slice, note_lost, rules_for
from sbigio._image.state import (
    Extras,
    HasExtras,
    Parts,
    after_assignment,
    anchor_of,
    coordinates_in,
    extras_of,
    flags_to_write,
    for_writing,
    is_bit_field,
    parts_of,
    warn_unknown,
    without_outdated,
)
from sbigio._wcs.keywords import remove_coordinates
from sbigio._wcs.slicing import slice_coordinates
from sbigio._wcs.store import store_wcs


class CCDData(DerivedParts, HasExtras, nddata.CCDData):
    """astropy's `~astropy.nddata.CCDData`, whose header and flags follow a slice."""

    def __init__(
        self, data: Any, *args: Any, extras: Extras | None = None, **parts: Any
    ) -> None:
        super().__init__(data, *args, **parts)
        if extras is None and isinstance(data, CCDData):
            extras = data._extras
        extras = extras or Extras(anchor=anchor_of(self.wcs))
        if parts.get("copy"):
            self.flags = deepcopy(self.flags)  # astropy would share them
            extras = extras.in_memory()
        self._extras = extras

    @nddata.CCDData.data.setter  # type: ignore[untyped-decorator]
    def data(self, value: Any) -> None:
        """Take new pixels, and remember what the header was true for."""
        self._extras = after_assignment(self._extras, self.meta, self.data, value)
        nddata.CCDData.data.__set__(self, value)

    @nddata.CCDData.flags.setter  # type: ignore[untyped-decorator]
    def flags(self, value: Any) -> None:
        """Take flags for the pixels as they are now."""
        nddata.CCDData.flags.__set__(self, value)
        if self._extras.has_old_flags:
            self._extras = replace(self._extras, has_old_flags=False)

    def __getitem__(self, item: Any) -> Any:
        return nddata.CCDData.__getitem__(_brought_up_to_date(self), item)

    def copy(self) -> Any:
        """Return a copy, without the parts that assigned data have outdated."""
        return nddata.CCDData.copy(_brought_up_to_date(self))

    def convert_unit_to(self, *args: Any, **options: Any) -> Any:
        """Do as astropy does, but keep the flags and what the reader knows."""
        ccd = _brought_up_to_date(self)
        result = nddata.CCDData.convert_unit_to(ccd, *args, **options)
        result.flags = deepcopy(ccd.flags)
        result._extras = ccd._extras.in_memory()
        return result

    def to_hdu(
        self,
        hdu_mask: str | None = "MASK",
        hdu_uncertainty: str | None = "UNCERT",
        hdu_flags: str | None = None,
        wcs_relax: bool = True,
        *args: Any,
        **options: Any,
    ) -> fits.HDUList:
        """Do as `astropy.nddata.CCDData.to_hdu` does, with only what is true."""
        parts, lost = for_writing(parts_of(self), self.shape)
        warn_unknown([name for name in lost if hdu_flags or name != "flags"])
        if hdu_flags:
            parts = replace(parts, flags=flags_to_write(parts))
        extensions: list[Any] = []
        if parts.wcs is not None or isinstance(parts.meta, fits.Header):
            header = own_header(parts.meta)
            parts = replace(parts, meta=header)
            for rule in rules_for(header):
                if rule.store is not None:
                    extensions += rule.store(header, parts.extras.per_frame)
            if parts.wcs is None or wcs_relax:
                same_pixels = not parts.extras.may_be_resampled
                extensions += store_wcs(parts.wcs, header, same_pixels=same_pixels)
                parts = replace(parts, wcs=None)
            else:  # astropy writes the cards of the standard alone
                remove_coordinates(header)
        arguments = (hdu_mask, hdu_uncertainty, hdu_flags, wcs_relax, *args)
        hdulist = nddata.CCDData.to_hdu(_assemble(self, parts), *arguments, **options)
        for extension in extensions:
            hdulist.append(extension)  # which sets EXTEND, unlike extend
        return hdulist

    def _sliced_parts(self, item: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        extras = self._extras
        selection = select(item, self.shape)
        selection = replace(selection, per_frame=_picked(extras.per_frame, selection))
        for rule in rules_for(self.meta):
            # The parent then parses a long card once, and not each slice anew.
            with_values(self.meta, rule.of_frames)
        header = own_header(self.meta)
        wcs = _follow_coordinates(self.wcs, header, selection)
        follow_slice(header, selection, shape)
        return {
            "meta": same_kind_as(self.meta, header),
            "wcs": wcs,
            "flags": _sliced_flags(self.flags, item, shape),
            "extras": Extras(
                per_pixel={name: a[item] for name, a in extras.per_pixel.items()},
                per_frame=selection.per_frame if selection.axes[:1] == (0,) else {},
                bad_bits=extras.bad_bits,
                anchor=anchor_of(wcs) if extras.is_our_wcs(self.wcs) else None,
                same_pixels=extras.same_pixels,
                has_new_values=extras.has_new_values,
            ).in_memory(),
        }

    def _computed_parts(self, other: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        if other is None:  # a sum or the like, along an axis
            return {}
        extras = extras_of(self).in_memory() if shape == self.shape else Extras()
        bad_bits = extras_of(self).bad_bits | extras_of(other).bad_bits
        return {
            "flags": _merged_flags([self, other], shape),
            "extras": replace(extras, bad_bits=bad_bits, has_old_flags=False),
        }


def as_written(image: nddata.NDData) -> CCDData:
    """Return a shallow copy with a true header of its own; warn of what is lost."""
    parts, lost = for_writing(parts_of(image), np.shape(image.data))
    warn_unknown(lost)
    flags = flags_to_write(parts)
    return _assemble(image, replace(parts, meta=own_header(parts.meta), flags=flags))


def _brought_up_to_date(ccd: CCDData) -> CCDData:
    """Return an image itself, or a shallow copy without what is outdated."""
    parts = parts_of(ccd)
    true_parts = without_outdated(parts, ccd.shape)
    return ccd if true_parts is parts else _assemble(ccd, true_parts)


def _assemble(image: nddata.NDData, parts: Parts) -> CCDData:
    """Return the pixels of an image with other parts."""
    return CCDData(
        image.data,
        unit=image.unit,
        psf=image.psf,
        meta=parts.meta,
        wcs=parts.wcs,
        mask=parts.mask,
        uncertainty=parts.uncertainty,
        flags=parts.flags,
        extras=parts.extras,
    )


def _follow_coordinates(wcs: Any, header: fits.Header, selection: Selection) -> Any:
    """Return the WCS of a slice and edit its header, noting what cannot follow."""
    before = coordinates_in(header)
    sliced = slice_coordinates(wcs, header, selection)
    after = coordinates_in(header) if before else []
    note_lost(header, [name for name in before if name not in after])
    if wcs is not None and sliced is None:
        note_lost(header, ["WCS"])
    return sliced


def _picked(per_frame: PerFrame, selection: Selection) -> PerFrame:
    pick = selection.picks[0]
    if pick is None:
        return {}
    return {name: take(values, pick) for name, values in per_frame.items()}


def _sliced_flags(flags: Any, item: Any, shape: tuple[int, ...]) -> Any:
    if not isinstance(flags, nddata.FlagCollection):
        return None if flags is None else flags[item]
    sliced = nddata.FlagCollection(shape=shape)
    for name, layer in flags.items():
        sliced[name] = np.asarray(layer[item])
    return sliced


def _merged_flags(operands: list[Any], shape: tuple[int, ...]) -> np.ndarray | None:
    """Give each pixel the flags of all that went into it, if those are known."""
    flagged = [each for each in operands if getattr(each, "flags", None) is not None]
    merged = None
    for each in flagged:
        are_old = each.flags.shape != each.shape or extras_of(each).has_old_flags
        if are_old or not is_bit_field(each.flags):
            return None
        flags = np.broadcast_to(each.flags, shape)
        merged = flags.copy() if merged is None else _either_bits(merged, flags)
    return merged


def _either_bits(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first | second``, also where numpy has no integer type for both."""
    if np.result_type(first, second).kind == "f":  # uint64 and a signed type
        return first.astype(np.uint64) | second.astype(np.uint64)
    return first | second
