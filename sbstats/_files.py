"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, private: bool = False) -> Iterator[IO[bytes]]:
    """Open a binary file that takes the place of `path` only if the block ends without error.

    A `private` file is for its owner alone from its first byte on, even if it replaces another.
    """
    target = Path(path)
    if target.exists() and not target.is_file():
        # A device or a pipe cannot be replaced; a directory fails here with its own error.
        with target.open("wb") as handle:
            yield handle
        return
    target = target.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        mode = 0o600 if private or target.exists() else 0o666
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as handle:
            yield handle
        if target.exists() and not private:
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
