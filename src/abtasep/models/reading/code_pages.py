"""Guess which of Windows' older code pages a file was saved in.

The bytes alone cannot tell: each is a letter in both cp1252 and cp1251. So a guess serves only for a description,
never for a name.
"""

import re
from collections.abc import Callable

_WORD_BEYOND_ASCII = re.compile(r"[A-Za-z]*(?:[^\x00-\x7f][A-Za-z]*)+")


def _looks_western(word: str) -> bool:
    """Accented letters come one or two at a time, among ordinary ones."""
    letters = re.sub("[«»“”„‘’\xa0]", "", word)
    has_ordinary_letter = bool(re.search("[A-Za-z]", letters))
    return len(letters) <= 1 or (has_ordinary_letter and not re.search(r"[^\x00-\x7f]{3}", letters))


def _looks_cyrillic(word: str) -> bool:
    """A word has no Latin letters, and no capital after a small letter."""
    return bool(re.fullmatch("[«“„—–№]?[А-ЯЁІЇЄҐ]*[а-яёіїєґ]*[»”“…]?", word))


def _looks_chinese(word: str) -> bool:
    """Nearly all text keeps to the common characters of GB2312."""
    return word.encode("gb2312", errors="replace").decode("gb2312") == word


# In the order of preference, where several fit equally well.
_CODE_PAGES: dict[str, Callable[[str], bool]] = {
    "cp1252": _looks_western,
    "cp1251": _looks_cyrillic,
    "gbk": _looks_chinese,
}


def likely_code_pages(raw: bytes) -> list[str]:
    """Return the code pages in which `raw` is text, starting with the one that makes most of its words look right."""
    misfit = {}
    for code_page, looks_right in _CODE_PAGES.items():
        try:
            words = _WORD_BEYOND_ASCII.findall(raw.decode(code_page))
        except UnicodeDecodeError:
            continue
        misfit[code_page] = sum(not looks_right(word) for word in words) / max(len(words), 1)
    return sorted(misfit, key=misfit.__getitem__)
