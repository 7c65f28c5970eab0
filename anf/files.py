"""Reading text as people save it, and writing files without ever leaving half of one."""

import codecs
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from anf.errors import ProblemError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], max_bytes: int) -> bytes:
    try:
        with open(path, "rb") as file:
            too_large = os.fstat(file.fileno()).st_size > max_bytes
            raw = b"" if too_large else file.read(max_bytes + 1)
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(raw) > max_bytes:
        raise ProblemError(f"{path} is larger than the limit of {max_bytes:,} bytes.")
    return raw


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends."""
    raw = read_bytes(path, max_bytes)
    try:
        return decoded(raw)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ProblemError(
            f"{path}, line {line}: not UTF-8 or UTF-16 text. Save the file as UTF-8."
        ) from None


def decoded(raw: bytes, encoding: str | None = None) -> str:
    """In the encoding that the bytes show, unless one is given, with Unix line ends."""
    text = raw.decode(encoding, "replace") if encoding else raw.decode(_encoding(raw))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in its first, ASCII, character.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old content or the new.

    A link keeps pointing at the file, and the file keeps its mode. A device is simply written to.
    """
    raw = content.encode() if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(raw)
        else:
            _replace(Path(os.path.realpath(path)), raw)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(Path(path))) from None


def _replace(target: Path, content: bytes) -> None:
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "wb") as file:
            # Before the content, which a private file must never show.
            with suppress(FileNotFoundError, PermissionError):
                shutil.copymode(target, scratch)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
        _sync_folder(target.parent)
    finally:
        scratch.unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Makes a rename outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
