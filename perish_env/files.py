"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file, refusing one of more than `limit` bytes before any work is done."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            content = b"" if size > limit else file.read(limit + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(content)) > limit:
        raise ValueError(f"{path} is larger than the limit of {limit // 10**6} MB; cut it down")
    return content


def decode(content: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252; end lines with LF."""
    head = content[:200]
    encoding = encoding or next((n for mark, n in _MARKS.items() if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known; try utf-8 or cp1250") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"the file is not valid {encoding} at byte {error.start}") from None
        text = content.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write; it takes the place of `path` only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise ValueError(f"cannot write {target}: {error.strerror}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def check_format(found: Any, newest: int, what: str) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if str(found).removesuffix(".0") not in map(str, range(1, newest + 1)):
        raise ValueError(
            f"{what} has format={found!r}, and this release reads formats up to {newest}; "
            "upgrade perish-env"
        )
