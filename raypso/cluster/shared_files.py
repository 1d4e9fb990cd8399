"""Files by which a job's hosts tell each other things, through a shared file system."""

import os
import socket
from pathlib import Path


def is_published(folder: Path, name: str) -> bool:
    # NFS remembers that a name was absent, but a listing is checked with the server.
    return name in os.listdir(folder)


def publish(folder: Path, name: str, text: str) -> None:
    """No reader sees it half written."""
    draft = folder / f"{name}.{socket.gethostname()}.{os.getpid()}"
    draft.write_text(text)
    draft.rename(folder / name)
