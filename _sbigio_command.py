"""The entry point of the ``sbigio`` command, which starts faster than ``-m sbigio``.

Importing astropy makes many objects and hardly any garbage, yet the collector spends
a seventh of that time on them. A library must leave the collector alone, so this
module stands outside the package, which would be imported before it.
"""

import gc


def main() -> int:
    """Import the command line without collecting garbage, and run it."""
    gc.disable()
    from sbigio import cli

    gc.freeze()  # or the first collection would search all that was imported
    gc.enable()
    return cli.main()
