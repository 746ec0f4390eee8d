"""The flags that say how to read a user's data, which `fit` and `backtest` share."""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from perish_env.errors import PerishError

if TYPE_CHECKING:
    from perish_baselines.history import History

Text = str | None


@dataclasses.dataclass(frozen=True)
class Source:
    """A file of demand, and how to read it. The fields are the arguments of `read_history`."""

    file: Annotated[Path, typer.Argument(help="A CSV, TSV, xlsx or Parquet file.")]
    column: Annotated[Text, typer.Option(help="The demand's column: a name or a number.")] = None
    date: Annotated[Text, typer.Option(help="The dates' column; YEAR,MONTH,DAY; or none.")] = None
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only these rows.")
    ] = None
    forecast: Annotated[Text, typer.Option(help="A column known ahead, such as bookings.")] = None
    count: Annotated[bool, typer.Option("--count", help="Each row is one unit.")] = False
    absent: Annotated[Text, typer.Option(help="A day with no row is missing or zero.")] = None
    fractional: Annotated[Text, typer.Option(help="round or keep.")] = None
    date_order: Annotated[Text, typer.Option(help="dmy, mdy or ymd.")] = None
    decimal: Annotated[Text, typer.Option(help="The decimal mark: . or ,")] = None
    encoding: Annotated[Text, typer.Option(help="Such as cp1250.")] = None
    sheet: Annotated[Text, typer.Option(help="The sheet of a workbook.")] = None
    start: Annotated[Text, typer.Option(metavar="YYYY-MM-DD", help="The first date to use.")] = None
    end: Annotated[Text, typer.Option(metavar="YYYY-MM-DD", help="The last date to use.")] = None
    timezone: Annotated[Text, typer.Option(help="Where the days pass: Europe/Paris.")] = None
    year: Annotated[int | None, typer.Option(help="The first year, if dates have none.")] = None
    language: Annotated[Text, typer.Option(help="That of the months' names, such as pl.")] = None
    period: Annotated[Text, typer.Option(help="Each date is a day or a week.")] = None
    refunds: Annotated[Text, typer.Option(help="net or drop negative rows.")] = None
    repeated: Annotated[Text, typer.Option(help="sum or drop repeated rows.")] = None
    totals: Annotated[Text, typer.Option(help="keep or drop rows that may be totals.")] = None

    def read(self) -> "History":
        from perish_baselines.history import read_history

        arguments = dataclasses.asdict(self)
        del arguments["file"]
        arguments["where"] = _conditions(self.where or ())
        return read_history(self.file, **arguments)

    def check_not_overwritten(self, flag: str, path: Path | None) -> None:
        """Refuse to write a result over the data, under any of the file's names."""
        if path is None or not (os.path.exists(path) and os.path.exists(self.file)):
            return
        if path.samefile(self.file):
            raise PerishError(f"{flag} {path} would overwrite the data", "choose another name")


def _conditions(pairs: Sequence[str]) -> dict[str, str]:
    """The value that each `--where COLUMN=VALUE` asks of its column."""
    conditions = {}
    for pair in pairs:
        column, equals, value = pair.partition("=")
        if not equals:
            raise PerishError(f"--where {pair} has no value", "give COLUMN=VALUE, as in item=bread")
        conditions[column] = value
    columns = {column.strip().casefold() for column in conditions}
    if len(columns) < len(pairs):
        raise PerishError("--where names a column twice", "give it one value, or * to sum them all")
    return conditions


def with_source_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a `Source` as its first argument.

    Typer makes a flag of each parameter in a function's signature, and has no way to share a group
    of them. So the function that it is given lists the fields of `Source` in that argument's place.
    """
    source_parameters = inspect.signature(Source).parameters
    _, *own_parameters = inspect.signature(command).parameters.values()
    parameters = [*source_parameters.values(), *own_parameters]

    @functools.wraps(command)
    def run(**flags: Any) -> None:
        source = Source(**{name: flags.pop(name) for name in source_parameters})
        command(source, **flags)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
