"""Write a file whole or not at all. Every file that the package writes goes through here."""

import errno
import os
import shutil
import uuid
from pathlib import Path


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    """Put ``data`` in the file. If that fails, a file that was already there is unchanged.

    The data go to a temporary file in the same folder, which then takes the file's name in one
    step. A symbolic link is followed, and an existing file keeps its permissions.
    """
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(data)  # A pipe or a device stores nothing, and must not be replaced.
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".rmst_aug-{uuid.uuid4().hex}.tmp")
    try:
        # Renaming needs only the folder's permission, so it would replace a read-only file.
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{error.strerror}. Nothing was saved, and any earlier file is unchanged. Choose a "
            "folder that exists, has free space and may be written to",
            os.fspath(path),
        ) from error
    finally:
        if temporary.exists():
            temporary.unlink()
