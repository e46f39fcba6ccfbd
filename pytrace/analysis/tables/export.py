"""Writing a fit's tables: as one workbook, or as CSV files in a folder."""

import os
from pathlib import Path

from pytrace.analysis.tables.folder import check_folder, write_folder
from pytrace.analysis.tables.tidy import tables
from pytrace.analysis.tables.workbook import write_workbook
from pytrace.errors import InputError
from pytrace.record.record import Record
from pytrace.support.files import check_writable, replacing
from pytrace.support.progress import progress_bar


def is_workbook(output: str) -> bool:
    """Otherwise it is a folder. A name such as results.csv is neither, and so is refused."""
    if not output:
        raise InputError("The output has no name. Give a workbook such as results.xlsx, or a folder.")
    path = Path(output).expanduser()
    if output.endswith(("/", os.sep)):
        return False
    if path.suffix.lower() == ".xlsx":
        return True
    if path.suffix[1:].isalpha() and not path.is_dir():
        raise InputError(
            f"There are several tables, so {output} must end in .xlsx, or be a folder for CSV files. "
            "If it is a folder, end its name with /."
        )
    return False


def export(record: Record, output: str, level: float, progress: bool | None) -> list[str]:
    """Returns the tables' names."""
    as_workbook = is_workbook(output)
    target = Path(output).expanduser().resolve()
    if as_workbook:
        check_writable(output)
    else:
        check_folder(target)
    made = tables(record, level)
    with progress_bar(progress, "Writing", sum(map(len, made.values())), "rows") as tick:
        if as_workbook:
            with replacing(target) as scratch:
                write_workbook(made, scratch, tick)
        else:
            write_folder(made, target, tick)
    return list(made)
