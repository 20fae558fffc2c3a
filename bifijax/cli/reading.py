"""The flags that overrule how a table is read, and the report of how it was."""

import pathlib
import warnings
from collections.abc import Callable
from typing import Any

import click

from bifijax.files.tables.table import Choices, Table, read_table

FILE = click.Path(exists=True, dir_okay=False, path_type=pathlib.Path)
FOLDER = click.Path(file_okay=False, path_type=pathlib.Path)

_FLAGS = {
    "--header": ("LINE", "The line that names the columns, or 0 if none does."),
    "--keep": ("COLUMN", "A column that is data, by its name or its number from 1."),
    "--drop": ("COLUMN", "A column that is not data."),
    "--keep-row": ("LINE", "A line that is data, though it looks like a total."),
    "--drop-row": ("LINE", "A line that is not data."),
}


def table_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which passes them on to `Reader`."""
    for flag, (metavar, text) in reversed(_FLAGS.items()):
        command = click.option(flag, multiple=True, metavar=f"[FILE:]{metavar}", help=text)(command)
    return command


class Reader:
    """Reads a command's tables. A flag holds for all of them, unless it starts with FILE:."""

    def __init__(self, flags: dict[str, tuple[str, ...]], *paths: pathlib.Path) -> None:
        self._flags, self._paths = flags, paths
        self.tables = [read_table(path, self._choices(path)) for path in paths]
        for flag in ("keep", "drop", "keep_row", "drop_row"):
            for given in flags[flag]:
                if not any(self._is_in(table, flag, given) for table in self.tables):
                    what = "row of numbers in line" if "row" in flag else "column"
                    raise ValueError(f"--{flag.replace('_', '-')}: there is no {what} {given!r}.")

    def report(self) -> None:
        """Say how each table was read."""
        for account in dict.fromkeys(filter(None, (table.account() for table in self.tables))):
            click.echo(account, err=True)
        for doubt in dict.fromkeys(doubt for table in self.tables for doubt in table.doubts):
            warnings.warn(doubt, stacklevel=1)

    def _choices(self, path: pathlib.Path) -> Choices:
        def values(flag: str) -> tuple[str, ...]:
            found = (self._value_for(path, given) for given in self._flags[flag])
            return tuple(value for value in found if value is not None)

        def lines(flag: str) -> tuple[int, ...]:
            if bad := [value for value in values(flag) if not value.isdecimal()]:
                raise ValueError(
                    f"--{flag.replace('_', '-')} takes a line's number, not {bad[0]!r}."
                )
            return tuple(map(int, values(flag)))

        header = lines("header")[-1] if values("header") else None
        return Choices(header, values("keep"), values("drop"), lines("keep_row"), lines("drop_row"))

    def _value_for(self, path: pathlib.Path, given: str) -> str | None:
        """What a flag says of this table, or None if it is for another."""
        for own in (path, *self._paths):
            for prefix in (f"{own}:", f"{own.name}:"):
                if given.startswith(prefix):
                    return given.removeprefix(prefix) if own == path else None
        return given

    def _is_in(self, table: Table, flag: str, given: str) -> bool:
        if (value := self._value_for(pathlib.Path(table.path), given)) is None:
            return False
        return int(value) in table.lines if "row" in flag else bool(table.columns_called([value]))
