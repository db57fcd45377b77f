"""Characters that stand for others: look-alikes from word processors, and Greek letters, also in LaTeX."""

import re
import string
import unicodedata

# East Asian keyboards type a wide form of each ASCII sign, at this distance in Unicode.
_TO_WIDE_FORM = 0xFEE0
_LOOK_ALIKES = {
    **dict.fromkeys("−–‐‑", "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    "µ": "μ",
    **dict.fromkeys("\u200b\u2060\u2061\ufeff", ""),  # these have no width
    "\u2062": " ",  # an invisible times sign
    **{chr(ord(sign) + _TO_WIDE_FORM): sign for sign in string.punctuation},
}
_TO_PLAIN = str.maketrans(_LOOK_ALIKES)

# Unicode calls λ "GREEK SMALL LETTER LAMDA".
NAME_OF_SMALL_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
NAME_OF_GREEK_LETTER = NAME_OF_SMALL_GREEK | {
    letter.upper(): name.title() for letter, name in NAME_OF_SMALL_GREEK.items()
}

GREEK_OF_COMMAND = {name: letter for letter, name in NAME_OF_GREEK_LETTER.items()}
GREEK_OF_COMMAND |= {f"var{name}": GREEK_OF_COMMAND[name] for name in ("epsilon", "theta", "rho", "phi")}
# Regular expressions for LaTeX's commands.
GREEK_COMMAND = rf"\\(?:{'|'.join(GREEK_OF_COMMAND)})(?![A-Za-z])"
FONT_COMMAND = r"\\(?:mathrm|mathit|mathsf|textrm|textit|text|operatorname|rm)(?![A-Za-z])"


def plain(text: str) -> str:
    """Return `text` stripped, with one spelling for characters that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).translate(_TO_PLAIN).strip()


def in_latin(name: str) -> str:
    """Return `name` with each Greek letter spelled out, and italic or lowered characters as ordinary ones."""
    ordinary = unicodedata.normalize("NFKC", name)
    return "".join(NAME_OF_GREEK_LETTER.get(character, character) for character in ordinary)


def without_latex(name: str) -> str:
    r"""Return \mu_{\mathrm{a}} as μ_a, and q_{1,2} as q_12."""
    with_letters = re.sub(GREEK_COMMAND, lambda match: GREEK_OF_COMMAND[match[0][1:]], name)
    return re.sub(rf"{FONT_COMMAND}|[\s{{}},$]|\\(?=_)", "", with_letters)
