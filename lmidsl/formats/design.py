"""A saved design: one JSON object. docs/files.md lists its keys."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from ..errors import FormatError, Limits
from .text import read_text, write_text

FORMAT, VERSION = "lmidsl design", 1
#: The keys whose values are arrays by name.
ARRAYS = ("variables", "parameters")


def plain(value: Any) -> Any:
    """Numbers as JSON has them: lists, an object for a complex array, and null for no number."""
    if np.iscomplexobj(value):
        return {"real": plain(np.real(value)), "imag": plain(np.imag(value))}
    array = np.asarray(value, float)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def write(path: Any, record: Mapping[str, Any]) -> None:
    """Writes the whole file or nothing. The arrays of the record are NumPy's."""
    whole = {"format": FORMAT, "version": VERSION, **record}
    for key in ARRAYS:
        whole[key] = {
            name: {"shape": list(np.shape(own)), "value": plain(own)}
            for name, own in record[key].items()
        }

    def text(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    lines = []
    for key, value in whole.items():
        if key in ARRAYS and value:
            inside = ",\n".join(f"    {text(name)}: {text(own)}" for name, own in value.items())
            lines.append(f"  {text(key)}: {{\n{inside}\n  }}")
        else:
            lines.append(f"  {text(key)}: {text(value)}")
    write_text(_as_path(path), ["{\n", ",\n".join(lines), "\n}\n"])


def read(path: Any, most_bytes: float) -> tuple[dict[str, Any], dict[str, dict[str, np.ndarray]]]:
    """The record as it stands in the file, and its arrays by key and by name."""
    file = _as_path(path)
    try:
        record = _parsed(_text(file, most_bytes))
        _require_our_format(record)
        return record, {key: _arrays(record, key) for key in ARRAYS}
    except FormatError as error:
        raise FormatError(f"{path}: {error}.") from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise FormatError(f"Expected the path of a file, not {path!r}.")
    return Path(path)


def _text(path: Path, most_bytes: float) -> str:
    try:
        return read_text(path, Limits(file_bytes=most_bytes))
    except FormatError as error:
        if "file_bytes" not in str(error):
            raise
        cause = f"it is too large, as no design of this problem takes over {most_bytes:,.0f} bytes"
        raise FormatError(cause) from None


def _parsed(text: str) -> Any:
    """The JSON value of the text. A refusal names its cause and its place."""

    def no_number(word: str) -> NoReturn:
        raise FormatError(f"it holds {word}, which is no finite number")

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise FormatError(f"it has the key {key[:60]!r} twice")
            found[key] = value
        return found

    if not text.strip():
        raise FormatError("it is empty")
    try:
        return json.loads(text, parse_constant=no_number, object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        ended = text.lstrip()[0] == "{" and not text.rstrip().endswith("\n}")
        cut = ended and (error.pos >= len(text.rstrip()) - 25 or "Unterminated" in error.msg)
        cause = "it is cut short" if cut else "it is not JSON"
        raise FormatError(
            f"{cause} (line {error.lineno}, column {error.colno}: {error.msg})"
        ) from None
    except RecursionError:
        raise FormatError("it is nested too deeply to be a design") from None
    except ValueError:
        raise FormatError("it holds a number with too many digits") from None


def _require_our_format(record: Any) -> None:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise FormatError(f'it is JSON, but no saved design, which has "format": "{FORMAT}"')
    version = record.get("version")
    if isinstance(version, bool) or version != VERSION:
        newer = isinstance(version, int) and version > VERSION
        cure = ". A newer lmidsl wrote it, so upgrade" if newer else ""
        raise FormatError(
            f"its format version is {json.dumps(version)[:30]}, and {VERSION} can be read{cure}"
        )


def _arrays(record: dict[str, Any], key: str) -> dict[str, np.ndarray]:
    """The arrays of the record's object `key`, by name."""
    if not isinstance(entries := record.get(key), dict):
        raise FormatError(f'it has no object "{key}"')
    found = {}
    for name, entry in entries.items():
        what = f"{name[:60]!r} among its {key}"
        shape = entry.get("shape") if isinstance(entry, dict) else None
        sizes = isinstance(shape, list) and all(type(n) is int and 0 <= n < 2**31 for n in shape)
        if not sizes or len(shape) > 32 or "value" not in entry:  # type: ignore[arg-type]
            raise FormatError(f'{what} needs a "shape" of integers, and a "value"')
        value = entry["value"]
        if isinstance(value, dict) and value.keys() == {"real", "imag"}:
            found[name] = _array(value["real"], entry["shape"], what).astype(complex)
            found[name].imag = _array(value["imag"], entry["shape"], what)
        else:
            found[name] = _array(value, entry["shape"], what)
    return found


def _array(value: Any, shape: list[int], what: str) -> np.ndarray:
    """Nested lists of exactly this shape, which hold finite numbers and nothing else."""
    items = [value]
    for size in shape:
        if not all(isinstance(item, list) and len(item) == size for item in items):
            raise FormatError(f"the value of {what} does not have its shape {tuple(shape)}")
        items = [inner for item in items for inner in item]
    for item in items:
        if type(item) not in (int, float) or not abs(item) <= 1.7976931348623157e308:
            shown = "a list" if isinstance(item, list | dict) else json.dumps(item)[:40]
            raise FormatError(f"the value of {what} holds {shown}, which is no finite number")
    if math.prod(size or 1 for size in shape) > 2**40:
        raise FormatError(f"the shape of {what} is too large")
    return np.array(items, float).reshape(shape)
