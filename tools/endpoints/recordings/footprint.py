"""Which files a recording's name stands for."""

from contextlib import suppress
from pathlib import Path

from tools.errors import UsageError

from .archives import archive_kind
from .compression import decompressed
from .containers import CONTAINERS, RAW
from .containers.sigmf import DATA, META, pair_to_write
from .identify import locate, plain_errors


def files_of(name: str | Path, writing: bool = False) -> list[Path]:
    """Every file that reading, or writing, this recording touches: sidecars, datasets and a collection's members.

    It never fails, opens no pipe and reads no samples. A damaged recording gives the files that can still be found.
    """
    if name == "-":
        return []
    path = Path(name)
    if writing:
        return pair_to_write(path) if path.suffix.lower() in (META, DATA) else [path]
    found = []
    with suppress(UsageError), plain_errors(str(name)):
        if path.exists() and not path.is_dir():
            found.append(path)
            if not path.is_file():
                return found
        named = locate(path)
        found.append(named.path)
        file = decompressed(named, lambda message: None)
        for container in () if archive_kind(file.head) else (*CONTAINERS, RAW):
            is_header = container is RAW or container.is_signed(file.head) or file.suffix in container.suffixes
            if header := container.header_of(file) or (file if is_header else None):
                found.append(header.path)
                with suppress(UsageError):
                    found.extend(other.path for other in container.companions(header) if other)
    if path.suffix.lower() in (META, DATA):
        found += filter(Path.exists, pair_to_write(path))
    return list(dict.fromkeys(found))
