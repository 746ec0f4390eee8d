"""The encoding of a text file that is not Unicode, and so does not say which it is."""

import re
from collections.abc import Sequence

from perish_env.extras import require
from perish_env.files import decodes, is_unicode

_WESTERN = "cp1252"
_OF_WINDOWS = re.compile(r"cp(125\d|874|9\d\d)|gb18030|euc_jp")  # what Excel or a till writes
_NON_ASCII_CELL = re.compile(rb"[^\n\r\t,;]{0,40}[\x80-\xff][^\n\r\t,;]{0,80}")
_RUN_OF_NON_ASCII = re.compile(rb"[\x80-\xff]+")
_SAMPLE_BYTES = 100_000


def guess_encoding(content: bytes, names: Sequence[str]) -> str | None:
    """The likeliest code page, or None for Unicode.

    A table has few words to go by. So an encoding that spells the `names` that the user asked for
    comes first, and then Windows-1252 if the words look Western.
    """
    if is_unicode(content):
        return None
    first = _RUN_OF_NON_ASCII.search(content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    cells = dict.fromkeys(_NON_ASCII_CELL.findall(content[start : start + _SAMPLE_BYTES]))
    words = b"\n".join(cells)
    detector = require("charset_normalizer", "data")
    matches = detector.from_bytes(words, threshold=1.0, preemptive_behaviour=False)
    encodings = [name for match in matches for name in match.could_be_from_charset]
    encodings = [name for name in encodings if _OF_WINDOWS.fullmatch(name)]  # others fit by chance
    if _look_western(words):
        encodings.insert(0, _WESTERN)
    encodings = [name for name in encodings if decodes(content, name)]

    def names_spelt(encoding: str) -> int:
        text = words.decode(encoding, errors="replace").casefold()
        return sum(name.casefold() in text for name in names if not name.isascii())

    return max(encodings, key=names_spelt, default="latin-1")


def _look_western(words: bytes) -> bool:
    """Whether most letters beyond ASCII stand alone or in pairs, as accented ones do."""
    runs = [len(run) for run in _RUN_OF_NON_ASCII.findall(words)]
    return sum(run for run in runs if run <= 2) > sum(runs) / 2
