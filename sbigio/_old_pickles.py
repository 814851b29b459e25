"""Keep the pickles of version 0.1 loadable.

A pickle names the module of each class and function in it, and some of those
modules have since moved. Each old name gets a stand-in in ``sys.modules``, which
imports the new module only when a pickle asks for something.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

#: Old module: the module that has its contents now.
_MOVED = {
    "avhrr._grid": "avhrr._wcs",
    "ser._dask": "ser._video",
    "ser._join": "ser._create",
    "_tools.collection": "_tools",
    "_tools.preview": "_tools",
    "_tools.preview.draw": "_tools.previews",
    "_tools.collection.reading": "_tools.collecting",
    "_fitstools": "_hdu",
    "_formatkit": "_image",
    "_fitstools.hdulist": "_hdu.classes",
    "_fitstools.null_hdu": "_hdu.classes",
    "_fitstools.grid": "_image.follow",
    "_formatkit.slicing": "_image.follow",
    "_formatkit.extras": "_image.state",
    "_formatkit.ccddata": "_image.ccddata",
    "_formatkit.sequence": "_image.reading",
    "_formatkit.counts": "_image.counts",
    "_formatkit.imset_layout": "_fits.imset",
    "_batch": "_tools.batch.run",
    "_core": "_api",
    "_dask": "_tools.dask_stack",
    "_errors": "_base.errors",
    "_hdulist": "_hdu.classes",
    "_imset": "_fits.imset",
    "_limits": "_base.config",
    "_null_hdu": "_hdu.classes",
    "_preview": "_tools.previews",
    "sbfitsext._dialects": "sbfitsext",
    "ser._convert": "ser",
    "ser._writer": "ser",
}


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that go through sys.modules ask for such names as __file__.
        if name.startswith("__"):
            raise AttributeError(name)
        new_name = _MOVED[self.__name__.removeprefix("sbigio.")]
        return getattr(import_module(f"sbigio.{new_name}"), name)


def register() -> None:
    """Let the old names be imported."""
    for name in _MOVED:
        sys.modules[f"sbigio.{name}"] = _StandIn(f"sbigio.{name}")
