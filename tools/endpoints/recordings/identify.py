"""From a name to the file that is meant and the container that reads it. Bytes decide first, and names after."""

import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tools.errors import UsageError

from ..base import Warn
from .archives import archive_kind, members
from .compression import SUFFIXES, compression_of, decompressed
from .containers import CONTAINERS, IQ_TAR, NPY, RAW, SIGMF, SIGMF_COLLECTION, WAV
from .containers.sigmf import DATA, META, stem_of
from .files import File, folder_on_disk, on_disk
from .foreign import foreign_kind
from .formats import CF32, SampleFormat, looks_like_cf32
from .names import format_from_name
from .recording import Container

_MAX_WRAPPERS = 4
_ARCHIVE_SUFFIXES = {".sigmf": "a SigMF archive", ".tar": "a tar archive", ".zip": "a zip archive"}
_NOTE_SUFFIXES = ("", ".txt", ".md", ".pdf", ".png", ".jpg", ".json", ".xml", ".xslt", ".html", ".log", ".hdr")
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    UnicodeError,
)


def locate(path: Path) -> File:
    """The file of this name, or the SigMF recording that has it as its stem."""
    if not path.exists() or path.is_dir():
        beside = folder_on_disk(path.parent)
        names = stem_of(path.name) + META, path.name + ".sigmf", path.name + SIGMF_COLLECTION.suffixes[0]
        for name in names:
            for suffix in ("", *SUFFIXES):
                if found := beside(name + suffix):
                    return found
    return on_disk(path)


def identify(file: File, stored: SampleFormat | None, warn: Warn) -> tuple[Container, File]:
    """The container, and the file that its reader starts from. `stored` is the format that the user gave."""
    while len((file := decompressed(file, warn)).wrappers) <= _MAX_WRAPPERS:
        if compression_of(file.head):
            continue
        if file.suffix == DATA and (meta := SIGMF.header_of(file)):
            return SIGMF, meta
        _refuse_foreign(file.label, file.head, stored or format_from_name(file.name), warn)
        if signed := _signed(file.head):
            return SIGMF if file.suffix == META else signed, file
        if not archive_kind(file.head):
            return _unsigned(file, stored)
        file = _main_member(file, warn)
    raise UsageError(f"{file.path} is packed more than {_MAX_WRAPPERS} times over; unpack it first")


def check_pipe(name: str, head: bytes, stored: SampleFormat | None, warn: Warn) -> None:
    """A pipe carries raw samples only. They can still be read past a short header, or on the user's word."""
    _refuse_foreign(name, head, stored, warn)
    packed, signed = compression_of(head), _signed(head)
    if kind := (packed and packed.name) or archive_kind(head) or (signed and signed.name):
        problem = f"{name} carries {kind}, and a pipe is read as raw samples"
        if not signed or not (stored or signed in (WAV, NPY)):
            raise UsageError(f"{problem}; name the file itself with --in")
        warn(f"{problem}, so what its header says is ignored; name the file itself with --in")


def _signed(head: bytes) -> Container | None:
    return next((container for container in CONTAINERS if container.is_signed(head)), None)


def _refuse_foreign(name: str, head: bytes, stated: SampleFormat | None, warn: Warn) -> None:
    """A short signature gives way to a stated integer format, and to floats that look like floats."""
    if not (foreign := foreign_kind(head)):
        return
    if foreign.is_certain or not (looks_like_cf32(head) or stated not in (None, CF32)):
        raise UsageError(f"{name} is {foreign.kind}, not IQ samples; {foreign.remedy}")
    warn(f"{name} begins like {foreign.kind}, which may be chance; reading it as samples")


def _unsigned(file: File, stored: SampleFormat | None) -> tuple[Container, File]:
    """Samples that another file describes, a container whose name must do for its signature, or bare samples."""
    for container in CONTAINERS:
        if header := container.header_of(file):
            return container, header
    may_be_matlab_4 = file.path.suffix.lower() == ".mat"  # which has no signature, and may hold floats
    if not file.head or file.suffix == DATA or ((stored or looks_like_cf32(file.head)) and not may_be_matlab_4):
        return RAW, file
    if file.suffix in _ARCHIVE_SUFFIXES:
        raise UsageError(f"{file.label} is cut short or is not {_ARCHIVE_SUFFIXES[file.suffix]}; copy or pack it again")
    return next((container for container in CONTAINERS if file.suffix in container.suffixes), RAW), file


def _main_member(archive: File, warn: Warn) -> File:
    """The one recording in an archive, by the file that describes it if there is one."""
    inside = members(archive)
    choices = (
        [file for file in inside if file.suffix in SIGMF_COLLECTION.suffixes]
        or [file for file in inside if file.suffix == META]
        or [file for file in inside if file.suffix == ".xml" and IQ_TAR.is_signed(file.head)]
        or [file for file in inside if file.suffix not in _NOTE_SUFFIXES]
        or [file for file in inside if not file.name.lower().startswith(("readme", "licen"))]
    )
    if len(choices) != 1:
        names = "".join(f"{', ' if place else ': '}{file.name}" for place, file in enumerate(choices[:3]))
        raise UsageError(
            f"{archive.label} is an archive of {len(choices)} recordings{names}{' …' * (len(choices) > 3)}; "
            "unpack it and name the one to read"
        )
    if archive.name.lower().endswith(".iq.tar") and choices[0].suffix != ".xml":
        warn(f"{archive.label} is named as an iq.tar and lacks the XML file that gives the rate")
    return choices[0]


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise UsageError(f"{name} is an archive that is cut short or damaged ({error}); copy it again") from error
    except OSError as error:
        raise UsageError(f"cannot read {name}: {error.strerror or error}") from error
