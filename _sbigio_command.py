"""The entry point of the ``sbigio`` command, which starts faster than ``-m sbigio``.

It makes two settings that suit a program, and that a library must leave alone. Both
come before numpy and astropy are imported, so this module stands outside the package.
"""

import gc
import os


def main() -> int:
    """Import the command line, and run it."""
    # No command has large matrices, and the idle threads for them spin at the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # importing makes many objects to search, and hardly any garbage
    from sbigio import cli

    gc.freeze()  # or the first collection would search them after all
    gc.enable()
    return cli.main()
