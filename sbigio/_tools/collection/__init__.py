"""The parts of ``sbigio.ImageFileCollection`` that need no ccdproc."""
