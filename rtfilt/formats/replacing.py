"""Writes a file so that a failure leaves the old one as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtfilt.errors import RtfiltError, RunError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Gives a draft beside `path`, which takes its place only if the block ends well."""
    name = os.fspath(path)
    try:
        target = Path(os.path.realpath(path))  # a link stays a link
        if target.is_dir():
            raise RtfiltError(f"{name}: this is a folder; name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise RtfiltError(f"{name}: the file is read-only")
        is_device = target.exists() and not target.is_file()
        draft = target if is_device else target.with_name(f".rtfilt-{secrets.token_hex(6)}.part")
        if not is_device:
            draft.touch(exist_ok=False)
    except OSError as error:
        raise RtfiltError(f"{name}: cannot write there: {error.strerror}") from None
    if is_device:
        yield target
        return
    try:
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise RunError(f"{name}: cannot write it: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
