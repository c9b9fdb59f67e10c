"""Read and write users' files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..core.errors import ModelError, write_failure


def megabytes(size: int) -> str:
    return f"{size / 1e6:g} MB"


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot be read: {reason}. Check the path.") from None
    return _within(limit, data, "file")


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line ending a newline."""
    return decode(read_bytes(path, limit))


def read_standard_input(limit: int) -> str:
    """Like `read_text`, for what is piped or typed to the command."""
    try:
        data = sys.stdin.buffer.read(limit + 1)
    except (AttributeError, OSError, ValueError):
        raise ModelError("cannot be read. Give the name of a file.") from None
    return decode(_within(limit, data, "text"))


def _within(limit: int, data: bytes, what: str) -> bytes:
    if len(data) > limit:
        raise ModelError(f"the {what} is past the limit of {megabytes(limit)}. Make it smaller.")
    return data


def with_newlines(text: str) -> str:
    """The text without a byte-order mark, and with every line ending a newline."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes) -> str:
    """The text, by its byte-order mark, or else in UTF-16, UTF-8 or Windows-1252.

    Without a mark, many zero bytes are the upper halves of UTF-16's ASCII characters, and their
    places give the order. What is valid UTF-8 is that, since Windows-1252 hardly is by chance. A
    zero in the text shows a binary file. Every line ends in a newline, whatever the file has.

    Libraries judge by what looks like prose, and tables and formulas do not. Held to these
    encodings, charset-normalizer 3.5 reads a short UTF-8 table with one β as Windows-1252, and
    chardet 7.7 refuses short tables in UTF-16 without a mark, and reads a formula in it backwards.
    `tests/formats/test_text.py` has those files, on which to try another.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif data.count(0) > len(data) / 10:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        with suppress(UnicodeDecodeError):
            if "\0" not in (text := data.decode(encoding)):
                return with_newlines(text)
    raise ModelError("this is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 text.")


def refuse_existing(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise ModelError(
            f"{path}: the file exists. Choose another name, or replace it with --force "
            "(overwrite=True in Python)."
        )


def write_text(path: Path, text: str, *, overwrite: bool) -> None:
    """Write UTF-8, all or nothing, and never over an existing file unless asked."""
    refuse_existing(path, overwrite)
    with _draft_of(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_picture(path: Path, data: bytes) -> None:
    """Write all of `data` or nothing. A picture replaces an earlier one, as in Matplotlib."""
    with _draft_of(path) as draft:
        draft.write_bytes(data)


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole.

    The outcome is that of writing in place. A symbolic link is followed, and an existing file keeps
    its mode. The draft lies beside its target, not in a temporary folder, so that a new file gets
    the permissions of the folder that it ends up in, on Windows too.
    """
    try:
        mode = None
        with suppress(FileNotFoundError):
            mode = path.stat().st_mode
        if mode is not None and not stat.S_ISREG(mode):  # A device or a pipe is never replaced.
            yield path
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".epimodels-{secrets.token_hex(8)}")
        draft.touch(0o666 if mode is None else stat.S_IMODE(mode) | stat.S_IWUSR, exist_ok=False)
        try:
            yield draft
            if mode is not None:
                with suppress(OSError):  # Some file systems have no modes.
                    draft.chmod(stat.S_IMODE(mode))
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except (OSError, ValueError) as error:
        reason = write_failure(error, "Check the path.")
        raise ModelError(f"{path}: cannot be written: {reason}") from None
