"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from perish_env.errors import PerishError, argument

__all__ = [
    "check_format",
    "decode",
    "decodes",
    "is_unicode",
    "read_bytes",
    "read_json",
    "replacing",
    "write_json",
    "write_text",
]

_LARGEST_JSON = 10**8  # bytes

_BYTE_ORDER_MARKS = {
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
        raise PerishError(f"cannot read {path}: {error.strerror}", "check the path") from None
    except ValueError as error:  # a name that no file can have
        raise PerishError(f"cannot read {str(path)!r}: {error}", "check the path") from None
    if max(size, len(content)) > limit:
        raise PerishError(f"{path} is larger than the limit of {limit // 10**6} MB", "cut it down")
    return content


def is_unicode(content: bytes) -> bool:
    """Whether bytes are UTF-8, or show that they are UTF-16 or UTF-32."""
    return _marked_encoding(content[:200]) is not None or decodes(content, "utf-8")


def decodes(content: bytes, encoding: str) -> bool:
    """Whether bytes are valid in an encoding."""
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def decode(content: bytes, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252. Lines end with LF."""
    encoding = encoding or _marked_encoding(content[:200])
    try:
        text = content.decode(encoding or "utf-8")
        if encoding:
            text.encode()  # some codecs let half of a surrogate pair through
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"the file is not valid {encoding} at byte {error.start}"
            raise PerishError(cause, "save it as UTF-8") from None
        text = content.decode("cp1252", errors="replace")
    except UnicodeError:  # from one of Python's codecs that is not for files, such as idna
        cause = f"the file cannot be read with {argument('encoding', encoding)}"
        raise PerishError(cause, "try utf-8 or cp1250") from None
    except (LookupError, ValueError):  # the second is for a name with a null in it
        cause = f"{argument('encoding', encoding)} is not known"
        raise PerishError(cause, "try utf-8 or cp1250") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte-order mark, and DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes reveal, if it is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:  # UTF-16 with no mark has a zero in each Latin letter
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path to write, which takes the place of `path` only if the block succeeds.

    If `path` is a symbolic link, the link stays and the file that it names is replaced. That file
    keeps its permissions. A device or a pipe is written to, and not replaced.
    """
    given = Path(path)
    try:
        is_stream = given.exists() and not (given.is_file() or given.is_dir())
        target = Path(os.path.realpath(given))
        folder = Path(tempfile.gettempdir()) if is_stream else target.parent
        folder.mkdir(parents=True, exist_ok=True)
        scratch = folder / f".{secrets.token_hex(4)}.{given.name}"  # writers read the suffix
        try:
            yield scratch
            if is_stream:
                given.write_bytes(scratch.read_bytes())
            else:
                if target.exists():
                    shutil.copymode(target, scratch)
                os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = f"cannot write {given}: {error.strerror}"
        raise PerishError(cause, "give a file in a folder that you can write to") from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


def write_json(path: str | os.PathLike[str], content: object) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_json(path: Path, newest: int, damaged: PerishError, kind: str | None = None) -> Any:
    """Read a JSON object whose `format` is at most `newest`, and that has this `kind`, or none.

    Raises:
        PerishError: `damaged` if the file is no such object, and another if it cannot be read or
            is from a later release.
    """
    content = read_bytes(path, _LARGEST_JSON)
    try:
        data = json.loads(decode(content))
    except (ValueError, RecursionError):
        raise damaged from None
    if not isinstance(data, dict) or "format" not in data or data.get("kind") != kind:
        raise damaged
    check_format(data["format"], newest, str(path))
    return data


def check_format(found: object, newest: int, what: str) -> None:
    """Refuse a stored file whose format version this release does not know."""
    known = [str(version) for version in range(1, newest + 1)]
    if str(found).removesuffix(".0") not in known:
        raise PerishError(
            f"{what} has format={found!r}, and this release reads formats up to {newest}",
            "upgrade perish-env",
        )
