"""Characters that stand for others: look-alikes from word processors, and Greek letters."""

import string
import unicodedata

# East Asian keyboards type a wide form of each ASCII sign, at this distance in Unicode.
_TO_WIDE_FORM = 0xFEE0
_LOOK_ALIKES = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    "µ": "μ",
    **{chr(ord(sign) + _TO_WIDE_FORM): sign for sign in string.punctuation},
}
_TO_PLAIN = str.maketrans(_LOOK_ALIKES)

# Unicode calls λ "GREEK SMALL LETTER LAMDA".
_SMALL_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
NAME_OF_GREEK_LETTER = _SMALL_GREEK | {letter.upper(): name.title() for letter, name in _SMALL_GREEK.items()}


def plain(text: str) -> str:
    """Return `text` stripped, with one spelling for characters that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).translate(_TO_PLAIN).strip()


def in_latin(name: str) -> str:
    """Return `name` with each Greek letter spelled out, and italic or lowered characters as ordinary ones."""
    ordinary = unicodedata.normalize("NFKC", name)
    return "".join(NAME_OF_GREEK_LETTER.get(character, character) for character in ordinary)
