"""The CCDData that readers return, which keeps its own header true."""

from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import nddata
from astropy.io import fits

from sbigio._base.astropy_private import DerivedParts
from sbigio._base.selection import Selection, select, take
from sbigio._header.cards import Keywords, Meta, with_values
from sbigio._header.meta import own_header, same_kind_as
from sbigio._image import follow, masks, outdated
from sbigio._image.assignment import after_assignment, after_new_part
from sbigio._image.state import PerFrame, State, numbers_of, state_of
from sbigio._wcs.keywords import remove_coordinates, solution_in
from sbigio._wcs.slicing import slice_coordinates
from sbigio._wcs.solution import cards_without_observation
from sbigio._wcs.store import store_wcs


class CCDData(DerivedParts, nddata.CCDData):
    """astropy's `~astropy.nddata.CCDData`, whose header and flags follow a slice."""

    _state = State()

    def __init__(
        self, data: Any, *args: Any, state: State | None = None, **parts: Any
    ) -> None:
        super().__init__(data, *args, **parts)
        if state is None and isinstance(data, CCDData):
            state = data._state
        state = state or State(wcs_numbers=numbers_of(self.wcs))
        if parts.get("copy"):
            self.flags = deepcopy(self.flags)  # astropy would share them
            self._state = state.in_memory()
            state = masks.state_for_copy(self)
        self._state = state

    @nddata.CCDData.data.setter  # type: ignore[untyped-decorator]
    def data(self, value: Any) -> None:
        """Take new pixels, and remember what the header was true for."""
        self._state = after_assignment(self._state, self, value)
        nddata.CCDData.data.__set__(self, value)

    @nddata.CCDData.mask.setter  # type: ignore[untyped-decorator]
    def mask(self, value: Any) -> None:
        """Take a mask, and remember whether it has been turned like the pixels."""
        self._state = after_new_part(self._state, self, "mask", value)
        nddata.CCDData.mask.__set__(self, value)

    @nddata.CCDData.uncertainty.setter  # type: ignore[untyped-decorator]
    def uncertainty(self, value: Any) -> None:
        """Take an uncertainty, and remember as much as of a mask."""
        self._state = after_new_part(self._state, self, "uncertainty", value)
        nddata.CCDData.uncertainty.__set__(self, value)

    @nddata.CCDData.flags.setter  # type: ignore[untyped-decorator]
    def flags(self, value: Any) -> None:
        """Take flags for the pixels as they are now."""
        nddata.CCDData.flags.__set__(self, value)
        if self._state.has_old_flags:
            self._state = replace(self._state, has_old_flags=False)

    def __getitem__(self, item: Any) -> Any:
        return nddata.CCDData.__getitem__(outdated.up_to_date(self), item)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_extras" in attributes:  # pickled by version 0.2
            self._state = attributes.pop("_extras").as_state()
        for name, value in attributes.items():
            setattr(self, name, value)
        if masks.WAS_FLAGGED not in self._state.per_pixel:  # as in such a pickle
            self._state = masks.state_from_now_on(self)

    def copy(self) -> Any:
        """Return a copy, without the parts that assigned data have outdated."""
        return nddata.CCDData.copy(outdated.up_to_date(self))

    def convert_unit_to(self, *args: Any, **options: Any) -> Any:
        """Do as astropy does, but keep the flags and what the reader knows."""
        ccd = outdated.up_to_date(self)
        result = nddata.CCDData.convert_unit_to(ccd, *args, **options)
        result.flags = deepcopy(ccd.flags)
        result._state = ccd._state.in_memory()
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
        ccd, lost = outdated.for_writing(self)
        outdated.warn_unknown([name for name in lost if hdu_flags or name != "flags"])
        ccd = copy(ccd)
        if hdu_flags:
            ccd.flags = masks.flags_to_write(ccd)
        ccd.mask = masks.true_mask(ccd)
        extensions: list[Any] = []
        if ccd.wcs is not None or isinstance(ccd.meta, fits.Header):
            ccd.meta = header = own_header(ccd.meta)
            header.remove("PIXVALUE", ignore_missing=True)  # the pixels are stored
            for rule in follow.rules_for(header):
                if rule.store is not None:
                    extensions += rule.store(header, ccd._state.per_frame)
            if ccd.wcs is None or wcs_relax:
                same_pixels = not ccd._state.may_be_resampled
                extensions += store_wcs(ccd.wcs, header, same_pixels=same_pixels)
            else:  # the cards of the standard alone
                remove_coordinates(header)
                cards = cards_without_observation(ccd.wcs, relax=False)
                header.extend(cards, useblanks=False, update=True)
            ccd.wcs = None
        arguments = (hdu_mask, hdu_uncertainty, hdu_flags, wcs_relax, *args)
        hdulist = nddata.CCDData.to_hdu(ccd, *arguments, **options)
        for extension in extensions:
            hdulist.append(extension)  # which sets EXTEND, unlike extend
        return hdulist

    def _sliced_parts(self, item: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        state = self._state
        selection = select(item, self.shape)
        selection = replace(selection, per_frame=_picked(state.per_frame, selection))
        for rule in follow.rules_for(self.meta):
            # The parent then parses a long card once, and not each slice anew.
            with_values(self.meta, rule.of_frames)
        header = own_header(self.meta)
        wcs = _follow_coordinates(self.wcs, header, selection)
        follow.follow_slice(header, selection, shape)
        return {
            "meta": same_kind_as(self.meta, header),
            "wcs": wcs,
            "flags": _sliced_flags(self.flags, item, shape),
            "state": State(
                wcs_numbers=numbers_of(wcs) if state.is_our_wcs(self.wcs) else None,
                wcs_cards=_unedited_cards(state, self.meta, header),
                has_readers_pixels=state.has_readers_pixels,
                has_new_values=state.has_new_values,
                per_pixel={name: a[item] for name, a in state.per_pixel.items()},
                per_frame=selection.per_frame if selection.axes[:1] == (0,) else {},
                bad_bits=state.bad_bits,
            ).in_memory(),
        }

    def _computed_parts(self, other: Any, shape: tuple[int, ...]) -> dict[str, Any]:
        if other is None:  # a sum or the like, along an axis
            return {}
        state = self._state.in_memory() if shape == self.shape else State()
        bad_bits = self._state.bad_bits | state_of(other).bad_bits
        state = replace(state, bad_bits=bad_bits, has_old_flags=False)
        return {
            "flags": _merged_flags([self, other], shape),
            "state": masks.state_for_result(state, [self, other], shape),
        }


def as_written(image: nddata.CCDData) -> CCDData:
    """Return a shallow copy with a true header of its own; warn of what is lost."""
    image, lost = outdated.for_writing(image)
    outdated.warn_unknown(lost)
    return CCDData(
        image.data,
        unit=image.unit,
        psf=image.psf,
        meta=own_header(image.meta),
        wcs=image.wcs,
        mask=masks.true_mask(image),
        uncertainty=image.uncertainty,
        flags=masks.flags_to_write(image),
        state=state_of(image),
    )


def _follow_coordinates(wcs: Any, header: fits.Header, selection: Selection) -> Any:
    """Return the WCS of a slice and edit its header, noting what cannot follow."""
    before = outdated.coordinates_in(header)
    sliced = slice_coordinates(wcs, header, selection)
    after = outdated.coordinates_in(header) if before else []
    follow.note_lost(header, [name for name in before if name not in after])
    if wcs is not None and sliced is None:
        follow.note_lost(header, ["WCS"])
    return sliced


def _unedited_cards(state: State, old: Meta, new: fits.Header) -> Keywords | None:
    """Return the `State.wcs_cards` of a slice, in which an edit is still one."""
    if state.wcs_cards is None:
        return None
    if not state.wcs_cards:
        return {}
    edited = state.edited_wcs_cards(old)
    return {key: value for key, value in solution_in(new).items() if key not in edited}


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
        are_old = each.flags.shape != each.shape or state_of(each).has_old_flags
        if are_old or not masks.is_bit_field(each.flags):
            return None
        flags = np.broadcast_to(each.flags, shape)
        merged = flags.copy() if merged is None else _either_bits(merged, flags)
    return merged


def _either_bits(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return ``first | second``, also where numpy has no integer type for both."""
    if np.result_type(first, second).kind == "f":  # uint64 and a signed type
        return first.astype(np.uint64) | second.astype(np.uint64)
    return first | second
