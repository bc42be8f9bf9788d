"""Reading and writing a model file's bytes."""

import codecs
import os
import shutil
from contextlib import suppress
from pathlib import Path

from riskset import _native
from riskset._base.errors import ModelFileError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target and rename, so that a failure leaves the old file whole."""
    if Path(path).exists() and not Path(path).is_file():
        # Renaming would put a file in the place of a pipe or a device.
        Path(path).write_bytes(content)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if target.is_file():
                _copy_access(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    # The new name outlasts a power cut only once its folder is on disk. Not every system can ask.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _copy_access(target: Path, draft: Path) -> None:
    """Keep the group and the owner, each where that is permitted, and then the permissions."""
    if hasattr(os, "chown"):
        old = target.stat()
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    shutil.copymode(target, draft)


def read_text(path: str | os.PathLike[str]) -> str:
    with Path(path).open("rb") as file:
        check_size(os.fstat(file.fileno()).st_size)
        # A pipe or a device has no size to ask for.
        content = bytearray()
        while block := file.read(1 << 24):
            content += block
            check_size(len(content))
    return decode(content)


def check_size(size: int) -> None:
    if size > (limit := _native.MOST_MODEL_BYTES):
        raise ModelFileError(
            f"the model file is refused: its size is over the limit of {limit} bytes"
        )


def decode(content: bytes | bytearray) -> str:
    """UTF-8, or what a byte-order mark says: editors and shells on Windows add one."""
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise ModelFileError(
            f"this is not a riskset model file, or is damaged: it is not UTF-8 text ({error})"
        ) from error
