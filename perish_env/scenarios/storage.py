"""The scenario file format: a problem's fields and a format version, as TOML or JSON."""

import json
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from perish_env.errors import PerishError
from perish_env.files import check_format, decode, read_bytes, write_text

FORMAT = 1
_MAX_BYTES = 50_000_000


def read_fields(path: Path) -> dict[str, Any]:
    """Read a scenario file. Keys may differ in case and spacing; `format` defaults to 1."""
    text = decode(read_bytes(path, _MAX_BYTES)).replace("\N{NO-BREAK SPACE}", " ")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            fields = json.loads(text, object_pairs_hook=_keyed)
        else:
            fields = _tidied(tomlkit.parse(text).unwrap())
    except (ValueError, TOMLKitError, RecursionError) as error:
        raise PerishError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(fields, dict) or not fields:
        raise PerishError(f"{path} holds no fields; a scenario sets keys such as lifetime")
    check_format(fields.pop("format", 1), FORMAT, str(path))
    return fields


def write_fields(path: Path, fields: dict[str, Any], comments: Iterable[str]) -> None:
    fields = {"format": FORMAT, **fields}
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(fields, indent=2) + "\n")
        return
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in comments)
    head = "".join(f"# {part}\n" for line in printable for part in textwrap.wrap(line, 98))
    plain = {name: "none" if value is None else value for name, value in fields.items()}
    write_text(path, head + tomlkit.dumps(plain))


def _keyed(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        name = re.sub(r"\s+", "_", key.strip().lower())
        if name in fields:
            raise PerishError(f"{name!r} is given twice")
        fields[name] = value
    return fields


def _tidied(value: Any) -> Any:
    if isinstance(value, dict):
        return _keyed((key, _tidied(entry)) for key, entry in value.items())
    return [_tidied(entry) for entry in value] if isinstance(value, list) else value
