"""Reads and writes files, so that a failure leaves none in part."""

import io
import os
import secrets
import shutil
from pathlib import Path
from typing import IO, Any, TypeAlias

from catpen._errors import DataError, SpecError

File: TypeAlias = str | os.PathLike[str] | IO[str]


def write_text(file: Any, text: str) -> None:
    if isinstance(file, str | os.PathLike):
        _replace(Path(file), text.encode())
    elif hasattr(file, "write") and not isinstance(file, io.RawIOBase | io.BufferedIOBase):
        file.write(text)
    else:
        raise _not_a_file(file)


def write_bytes(file: Any, content: bytes) -> None:
    if isinstance(file, str | os.PathLike):
        _replace(Path(file), content)
    elif hasattr(file, "write") and not isinstance(file, io.TextIOBase):
        file.write(content)
    else:
        raise SpecError(f"file must be a path or an open binary file, not {type(file).__name__}.")


def read_text(file: Any) -> str:
    if not isinstance(file, str | os.PathLike) and not hasattr(file, "read"):
        raise _not_a_file(file)
    try:
        content = Path(file).read_bytes() if isinstance(file, str | os.PathLike) else file.read()
        text = content.decode("utf-8") if isinstance(content, bytes) else content
    except UnicodeDecodeError as error:
        raise DataError("This file is not a saved fit, or is damaged: it is not UTF-8.") from error
    return text.removeprefix("\ufeff")  # some editors add it


def _replace(path: Path, content: bytes) -> None:
    """Write beside the file and then rename, so that it is always whole."""
    if path.exists() and not path.is_file():  # a rename would replace a pipe or a device
        path.write_bytes(content)
        return
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to save the file in.")
    draft = path.with_name(f".catpen-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _not_a_file(file: object) -> SpecError:
    return SpecError(f"file must be a path or an open text file, not {type(file).__name__}.")
