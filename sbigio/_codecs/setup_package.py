"""Declare the C extension to extension-helpers, where it can be built."""

import sys
import tempfile
from pathlib import Path

from extension_helpers import get_compiler
from setuptools import Distribution, Extension
from setuptools.errors import BaseError, CCompilerError

_SOURCES = Path("sbigio", "_codecs", "src")


def get_extensions() -> list[Extension]:
    """Return the codec extension, or nothing on a machine with no compiler."""
    # Unlike optional=True, this lets a fault in our C fail the build.
    if not _can_compile():
        print("sbigio: no C compiler; the numpy codecs will be used", file=sys.stderr)
        return []
    return [
        Extension(
            "sbigio._codecs._c",
            sorted(path.as_posix() for path in _SOURCES.glob("*.c")),
            depends=sorted(path.as_posix() for path in _SOURCES.glob("*.h")),
            extra_compile_args=[] if get_compiler() == "msvc" else ["-O3"],
        )
    ]


def _can_compile() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text(
            "#include <Python.h>\nPyMODINIT_FUNC PyInit_probe(void) { return NULL; }\n"
        )
        probe = Distribution({"ext_modules": [Extension("probe", [str(source)])]})
        command = probe.get_command_obj("build_ext")
        command.build_lib = command.build_temp = folder
        try:
            command.ensure_finalized()
            command.run()
        except (BaseError, CCompilerError, OSError):
            return False
    return True
