"""The letters that SBIG's programs record for each operation, and their texts."""

import re

#: The texts are those of SBIG's own FITS export, so that other programs know them.
TEXTS = {
    "@": "Unknown Modification",
    "A": "Image Co-Addition",
    "B": "Scale ADU Values",
    "C": "Crop Image",
    "D": "Dark Subtraction",
    "E": "Remove Cool Pixels",
    "F": "Flat Field",
    "G": "Smooth Pixels",
    "H": "Sharpen Pixels",
    "I": "Pseudo Flat Field",
    "J": "Quantize ADU Values",
    "K": "Remove Warm Pixels",
    "L": "Flip Horizontally",
    "M": "Flip Vertically",
    "N": "Zoom In",
    "O": "Further Additional Modifications",
    "P": "Log Scale ADU Values",
    "Q": "Combine Pixels",
    "R": "Auto Dark Subtraction",
    "S": "Replicate Pixels",
    "T": "Clip ADU Values",
    "U": "Compress Dynamic Range",
    "V": "RGB Merge Version 2",
    "W": "RGB Merge Version 3",
    "X": "Translate Image",
    "Y": "Invert ADU Values",
    "Z": "Sharpen Pixels Asymmetrically",
    "[": "Expand Dynamic Range",
    "\\": "Modernize",
    "]": "Resample Pixel Size",
    "^": "Average Images",
    "_": "Add/Subtract ADU Constant",
    "`": "Multiply/Divide ADU by Constant",
    "a": "Enlarge Image",
    "b": "Reduce Image",
    "c": "Repair Column",
    "d": "Adaptive Dark Subtraction",
    "e": "Make Pseudo 3-D Image",
    "f": "Auto Dark Subtraction with Hot Pixel Removal",
    "g": "Dark Subtraction with Hot Pixel Removal",
    "h": "LR Deconvolve Image",
    "i": "Spatial Median Filter",
    "j": "Set ADU Saturation Level",
    "k": "DDP Image",
    "l": "Rotate Image",
    "m": "Fix TDI Background",
    "n": "ME CCD Spike Removal",
    "o": "Fix Bloomed Stars",
    "p": "Remove Image Gradient",
    "q": "Extract RGB",
    "r": "Extract Luminance",
    "s": "Rotate Clockwise",
    "t": "Rotate Counter-Clockwise",
    "u": "Median Combine 3 Images",
    "v": "Rotate 180 Degrees",
    "w": "Raw Single Shot Color",
}

_LETTERS = {text.lower(): letter for letter, text in TEXTS.items()}
_OTHER = re.compile(r"Unknown history code ([!-~])")


def history_texts(letters: str) -> list[str]:
    """Spell out a string of history letters, in which 0 is no operation."""
    return [
        TEXTS.get(letter, f"Unknown history code {letter}")
        for letter in letters
        if letter not in "0 "
    ]


def history_letter(text: str) -> str:
    """Return the letter for a line of HISTORY, or nothing if it has none."""
    other = _OTHER.fullmatch(text.strip())
    return other[1] if other else _LETTERS.get(text.strip().lower(), "")
