"""Build the C extension. All else is in pyproject.toml and setup.cfg."""

from extension_helpers import get_extensions
from setuptools import setup

# extension-helpers adds a module that only names the compiler, which nothing uses.
setup(ext_modules=[e for e in get_extensions() if e.name != "sbigio.compiler_version"])
