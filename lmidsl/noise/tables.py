"""Observations from a table as people save it. A refusal names the column, the cause and the cure.

A table is an array, or a data frame or series of pandas. Nothing here imports pandas.
"""

from __future__ import annotations

import datetime
import numbers
import os
import re
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.data import numbers_of
from ..expressions.nodes import dense
from ..expressions.printing import printable

#: Headings that say that a column numbers or dates the rows.
_LABEL = re.compile(r"unnamed: \d+|level_\d+|index|idx|id|row|obs|observation|no\.?|nr\.?|#|", re.I)
_DATED = re.compile(r"(.*[ _])?(date|datum|datetime|timestamp)([ _].*)?", re.I)
_CALENDAR = re.compile(r"time|year|month|week|day|hour|period|t", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.I)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{1,2}:\d\d.*|.*\b[A-Za-z]{3}\b.*\d{4}|\d{4}-\d\d"
)
_DECIMAL_COMMA = re.compile(r"[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([,' \u00a0\u202f]\d{3})+(\.\d+)?")
_IF_NOISE = "If it is noise, pass table.to_numpy()"


def observations_of(table: Any, owner: str) -> tuple[np.ndarray, list[str] | None]:
    """The numbers as (count, *shape), and the labels of the columns if it is a data frame."""
    if isinstance(table, str | bytes | os.PathLike) or hasattr(table, "readline"):
        raise ModelError(
            f"Read the file first, as in lm.{owner}(pandas.read_csv(path)): {owner} takes "
            f"numbers, and not {table!r}."
        )
    if not (hasattr(table, "iloc") and hasattr(table, "isna")):
        return dense(numbers_of(table, f"The observations of {owner}")), None
    columns = [table] if table.ndim == 1 else [table.iloc[:, k] for k in range(table.shape[1])]
    labels = ["" if column.name is None else str(column.name) for column in columns]
    for column, label in zip(columns, labels):
        cause = _not_numbers(column, label) or (table.ndim > 1 and _labels_the_rows(column, label))
        if cause:
            where = f'The column "{printable(label)}"' if label else "A column"
            raise ModelError(f"{where} of the table given to {owner} {cause}.")
    numeric = [np.array(column.tolist()) * 1.0 for column in columns]
    values = numeric[0] if table.ndim == 1 else np.reshape(numeric, table.shape[::-1]).T
    if _ends_in_a_total(values, table.index):
        raise ModelError(
            f"The last row of the table given to {owner} is the total of the others. Drop it "
            f"with table.iloc[:-1]. {_IF_NOISE}."
        )
    return numbers_of(values, f"The observations of {owner}"), labels if table.ndim > 1 else None


def _not_numbers(column: Any, label: str) -> str | None:
    """Why the column cannot be read as finite numbers, and what to do."""
    missing, rows = np.asarray(column.isna()), column.index
    numeric = getattr(column.dtype, "kind", "O") in "biufc"
    # With the wrong separator, pandas may take what stands before decimal commas for an index.
    separator = next((own for own in ";\t|" if own in label), None)
    if separator and (not numeric or separator in "".join(map(str, np.ravel(list(rows[:1]))))):
        return f"holds several fields. Read the file with sep={separator!r}"
    if missing.all() and len(missing):
        return 'is empty. Drop it with table.dropna(axis=1, how="all")'
    if not numeric:
        for row, value in zip(rows[~missing], column[~missing]):
            if not isinstance(value, numbers.Number | np.bool_) and not _reads_as_a_number(value):
                return _not_a_number(value, row, label)
        if any(isinstance(value, str) for value in column):
            return "holds its numbers as text. Convert it with pandas.to_numeric"
    if missing.any():
        return (
            f"lacks a value (NaN) in row {rows[missing.argmax()]}, and in {missing.sum()} in all. "
            "Fill them in, or drop those rows with table.dropna()"
        )
    if (endless := np.isinf(np.array(column.tolist(), complex))).any():
        return f"holds infinity in row {rows[endless.argmax()]}. All data must be finite"
    return None


def _reads_as_a_number(value: Any) -> bool:
    try:
        float(value if isinstance(value, str) else "")
    except ValueError:
        return False
    return True


def _not_a_number(value: Any, row: Any, label: str) -> str:
    """The end of the message for a cell that is no number: what it seems to be, and the cure."""
    text = str(value).strip()
    shown = f'"{printable(text[:40])}" in row {row}'
    if isinstance(value, datetime.date | datetime.time | np.datetime64) or _DATE.fullmatch(text):
        return f"holds dates, as {shown}. {_make_it_the_index(label)}"
    if _GROUPED.fullmatch(text) and not _DECIMAL_COMMA.fullmatch(text):
        return f"has its digits in groups, as {shown}. Read the file with thousands="
    if _DECIMAL_COMMA.fullmatch(text):
        return (
            f'has a comma in its numbers, as {shown}. Read the file with decimal=",", or with '
            'thousands="," if it groups the digits'
        )
    if not any(letter.isalnum() for letter in text):
        return f"has {shown}. If that marks a gap, read the file with na_values= and use dropna()"
    return (
        f"holds text, as {shown}. Drop the column, or take units and signs out of its numbers. If "
        "the file has lines above its headings, read it with skiprows="
    )


def _make_it_the_index(label: str) -> str:
    return f'Make it the index with table.set_index("{printable(label)}"), or drop it'


def _labels_the_rows(column: Any, label: str) -> str | None:
    """Why a column of numbers seems to count or date the rows, and what to do."""
    values, heading = np.array(column.tolist(), complex).real, label.strip()
    steps = np.diff(values)
    rising = len(values) > 1 and ((steps > 0).all() or (steps < 0).all())
    if _DATED.fullmatch(heading) or (
        rising and (_CALENDAR.fullmatch(heading) or _are_days(values))
    ):
        return f"holds dates or times. {_make_it_the_index(label)}. {_IF_NOISE}"
    # By chance, few observations can count upwards too. Ten hardly do.
    counts = len(values) >= 10 and (steps == 1).all()
    if isinstance(column.name, str) and (_LABEL.fullmatch(heading) or counts):
        return f"numbers the rows. Read the file with index_col=, or drop it. {_IF_NOISE}"
    return None


def _ends_in_a_total(values: np.ndarray, rows: Any) -> bool:
    """Whether the last row is labelled as a total, or is the sum of many others in each column."""
    if len(rows) and _TOTAL.fullmatch(str(rows[-1]).strip()):
        return True
    # Zeros and small counts can add up by chance. Ten different values hardly do.
    varied = len(np.unique(values[:-1], axis=0)) >= 10
    return bool(
        varied and values[-1].all() and np.allclose(values[:-1].sum(0), values[-1], 1e-9, 0)
    )


def _are_days(values: np.ndarray) -> bool:
    """Whether all are dates such as 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    valid = (
        (1900 <= year) & (year <= 2200) & (1 <= month) & (month <= 12) & (1 <= day) & (day <= 31)
    )
    return bool((valid & (values % 1 == 0)).all())
