"""From a night's folder to calibrated frames; ``night.py`` has the public class.

Deciding: ``frames`` reads what a header says, ``kinds`` what each file is for,
``rules`` which frames go together, and ``plan`` applies those rules to a night.
Doing: ``masters`` and ``lights`` do the arithmetic, and ``output`` writes the files.
"""
