"""Tables as CSV files in a folder: all of them or none, and never over a file of the user's own."""

import csv
import os
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from pytrace.analysis.tables.tidy import CONTENTS, CONTENTS_COLUMNS, NAMES
from pytrace.errors import InputError, advise, listing
from pytrace.numerics.workers import Tick, quiet
from pytrace.support.csv import escaped_table
from pytrace.support.files import check_writable
from pytrace.support.scratch import removed_afterwards, uninterrupted

_ROWS_PER_BLOCK = 50_000
"""Escaped and written at a time."""


def _file_name(table: str) -> str:
    return f"{table}.csv"


def _exported_before(folder: Path) -> list[str]:
    """The tables that an earlier export wrote here, as its table of contents has them."""
    contents = folder / _file_name(CONTENTS)
    if not contents.is_file():
        return []
    with contents.open(encoding="utf-8", errors="replace", newline="") as file:
        if file.readline().strip() != ",".join(CONTENTS_COLUMNS):
            return []
        return [CONTENTS, *(row[0] for row in csv.reader(file) if row and row[0] in NAMES)]


def check_folder(folder: Path, tables: Iterable[str] = ()) -> None:
    """Say why these tables cannot be written here. Touches nothing."""
    if not folder.exists():
        check_writable(folder)
        return
    if not folder.is_dir():
        raise InputError(f"Cannot write CSV files in {folder}: it is not a folder.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write in {folder}: permission denied.")
    earlier = _exported_before(folder)
    present = [name for name in tables if os.path.lexists(folder / _file_name(name))]
    if foreign := [_file_name(name) for name in present if name not in earlier]:
        raise InputError(
            f"{folder} already has {listing(foreign)}, which would be lost. Choose a new or empty folder."
        )
    for name in present:
        check_writable(folder / _file_name(name))


def _write_csv(table: pd.DataFrame, path: Path, tick: Tick) -> None:
    """Numbers keep all their digits, since some are the user's own. Lines end as RFC 4180 has it."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, max(len(table), 1), _ROWS_PER_BLOCK):
            block = escaped_table(table.iloc[start : start + _ROWS_PER_BLOCK])
            block.to_csv(file, index=False, header=start == 0, lineterminator="\r\n")
            tick(len(block))
        file.flush()
        os.fsync(file.fileno())


def _swap_in(scratch: Path, folder: Path, files: list[str]) -> None:
    """The files that are replaced are set aside, and go back if a move fails."""
    old = scratch.with_suffix(".old")
    old.mkdir()
    try:
        for name in files:
            if (folder / name).exists():
                shutil.copymode(folder / name, scratch / name)
                (folder / name).replace(old / name)
            (scratch / name).replace(folder / name)
    except BaseException:
        for name in files:
            if os.path.lexists(old / name):
                (old / name).replace(folder / name)
            elif not (scratch / name).exists():
                (folder / name).unlink()
        old.rmdir()
        raise
    shutil.rmtree(old)


def write_folder(tables: Mapping[str, pd.DataFrame], folder: Path, tick: Tick = quiet) -> None:
    check_folder(folder, tables)
    is_new = not folder.exists()
    stale = [_file_name(name) for name in _exported_before(folder) if name not in tables]
    # A move is atomic only within one file system.
    beside = folder.parent if is_new else folder
    with removed_afterwards(beside / f".{secrets.token_hex(8)}.part") as scratch:
        scratch.mkdir()
        for name, table in tables.items():
            _write_csv(table, scratch / _file_name(name), tick)
        if is_new:
            scratch.rename(folder)
        else:
            with uninterrupted():
                _swap_in(scratch, folder, [_file_name(name) for name in tables])
    if stale := [name for name in stale if (folder / name).exists()]:
        advise(f"{folder} still has {listing(stale)} from an earlier export. This fit has no such table.")
