"""A private folder for a cluster's lifetime, with the TLS credentials that keep other users out of the cluster."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dask.config
import platformdirs
from distributed import Security

from chunkworm.core.errors import UsageError
from chunkworm.formats.folders import absolute

FOLDER_REMEDY = "Set CHUNKWORM_CACHE_DIR to a folder of your own that all nodes mount."


@contextlib.contextmanager
def private_folder() -> Iterator[Path]:
    """A folder that only this user can enter, in the cache, which as a rule lies in a home that all nodes share."""
    configured = os.path.expandvars(dask.config.get("jobqueue.slurm.shared-temp-directory", None) or "")
    parent = absolute(os.environ.get("CHUNKWORM_CACHE_DIR") or configured or platformdirs.user_cache_dir("chunkworm"))
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="slurm-", dir=parent))
    except OSError as error:
        raise UsageError(f"Cannot keep the cluster's key in {parent}: {error.strerror}. {FOLDER_REMEDY}") from None
    try:
        if folder.stat().st_mode & 0o077:
            raise UsageError(f"The file system of {parent} cannot hide the cluster's key from others. {FOLDER_REMEDY}")
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_credentials(folder: Path) -> Security:
    """A new key and its certificate, the only one trusted. Jobs are told the files' paths, never their text."""
    temporary = Security.temporary()
    certificate, key = str(folder / "certificate.pem"), str(folder / "key.pem")
    try:
        for path, text in ((certificate, temporary.tls_ca_file), (key, temporary.tls_worker_key)):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text)
    except OSError as error:
        raise UsageError(f"Cannot keep the cluster's key in {folder}: {error.strerror}. {FOLDER_REMEDY}") from None
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": path for role in roles for part, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **files)
