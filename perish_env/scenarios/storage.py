"""The scenario file format: a problem's fields and a format version, as TOML or JSON."""

import json
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from perish_env.errors import PerishError, located
from perish_env.files import check_format, decode, read_bytes, write_json, write_text

FORMAT = 3
"""Version 2 adds several products, `history_end`, smoothed demand and a replay's missing periods.
Version 3 adds stock that keeps. A file is written as the lowest version that can hold it.
"""
_MAX_BYTES = 50_000_000
_COMMENT_WIDTH = 98

Fields = dict[str, Any]
"""Keywords as a file holds them, before `Problem` has checked them."""


def read_fields(path: Path) -> Fields:
    """Read a scenario file. Keys may differ in case and spacing; `format` defaults to 1."""
    content = read_bytes(path, _MAX_BYTES)
    with located(str(path)):
        text = decode(content).replace("\N{NO-BREAK SPACE}", " ")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        with located(str(path)):
            fields = _parse_json(text) if is_json else _parse_toml(text)
    except PerishError:
        raise
    except (ValueError, TOMLKitError, RecursionError) as error:
        language = "JSON" if is_json else "TOML"
        cause = f"{path} is not valid {language}: {error}"
        raise PerishError(cause, "correct the file at that place") from None
    if not isinstance(fields, dict) or not fields:
        raise PerishError(f"{path} holds no fields", "a scenario sets keys such as lifetime")
    check_format(fields.pop("format", 1), FORMAT, str(path))
    return fields


def write_fields(path: Path, fields: Fields, comments: Iterable[str]) -> None:
    """Write JSON if the name ends in .json, and otherwise TOML that starts with `comments`."""
    fields = {"format": _lowest_version(fields), **fields}
    if path.suffix.lower() == ".json":
        write_json(path, fields)
        return
    without_nulls = {name: "none" if value is None else value for name, value in fields.items()}
    write_text(path, _comment_lines(comments) + tomlkit.dumps(without_nulls))


def _lowest_version(fields: Fields) -> int:
    if "lifetime" in fields and fields["lifetime"] is None:
        return 3
    if "products" in fields or "history_end" in fields:
        return 2
    demand = fields.get("demand", {})
    kinds = (demand.get("kind"), demand.get("model", {}).get("kind"))
    return 2 if "smoothed" in kinds or "missing" in demand else 1


def _comment_lines(comments: Iterable[str]) -> str:
    lines = []
    for comment in comments:
        # A line break would end the comment, and the rest would be read as fields.
        printable = "".join(letter if letter.isprintable() else " " for letter in comment)
        lines += textwrap.wrap(printable, _COMMENT_WIDTH)
    return "".join(f"# {line}\n" for line in lines)


def _parse_json(text: str) -> object:
    return json.loads(text, object_pairs_hook=_table)


def _parse_toml(text: str) -> object:
    return _with_standard_keys(tomlkit.parse(text).unwrap())


def _with_standard_keys(value: object) -> object:
    if isinstance(value, dict):
        return _table((key, _with_standard_keys(entry)) for key, entry in value.items())
    if isinstance(value, list):
        return [_with_standard_keys(entry) for entry in value]
    return value


def _table(pairs: Iterable[tuple[str, object]]) -> Fields:
    """A dict whose keys are in lower case, with underscores for spaces."""
    fields: Fields = {}
    for key, value in pairs:
        name = re.sub(r"\s+", "_", key.strip().lower())
        if name in fields:
            raise PerishError(f"{name!r} is given twice", "keep one of them")
        fields[name] = value
    return fields
