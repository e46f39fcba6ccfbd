"""A file's bytes, decompressed on the way if need be. Nothing is ever unpacked onto the disk."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from pytrace.errors import InputError
from pytrace.support.files import PathLike

MAX_BYTES = 2 * 2**30
"""The most that one file may hold once decompressed, so that a small archive cannot fill the memory."""
HEAD_BYTES = 4096
"""How much of a file is looked at to tell its format: room for any signature, and for the start of an XML file."""
_BUFFER_BYTES = 2**20
"""Large enough that counting the bytes costs no time, and small beside any table."""
_ZIP_ENCRYPTED = 1
"""Bit 0 of a member's flags, in the zip specification."""

# By the bytes that each format starts with. Those of bzip2 could start a text, so its first block's are added.
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


class _SizeLimited(io.RawIOBase):
    """A stream that refuses to go past MAX_BYTES, as a compressed file does not state its true size."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._stream = stream
        self._name = name
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._bytes_read += len(data)
        check_size(self._bytes_read, self._name)
        buffer[: len(data)] = data
        return len(data)


def check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES / 2**30:g} GiB once decompressed, which is the limit. "
            "A long table or a BIOM file holds the same survey in far less."
        )


def splits(text: str, mark: str) -> Iterator[tuple[str, str]]:
    """Every way to cut a text in two at a mark, which the names on either side may hold too.

    >>> list(splits("a#b#c", "#"))
    [('a', 'b#c'), ('a#b', 'c')]
    """
    for position, character in enumerate(text):
        if character == mark:
            yield text[:position], text[position + 1 :]


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive."""

    path: Path
    member: str | None = None
    part: str | None = None
    """The sheet or object that was asked for, as in "book.xlsx#sheet"."""

    @classmethod
    def of(cls, path: PathLike) -> "Source":
        """The file at a path, which may end in "#part"."""
        try:
            found = Path(path).expanduser()
        except TypeError:
            raise InputError(f"Expected the path of a file, and got a {type(path).__name__}.") from None
        if not found.exists():
            for file, part in splits(str(path), "#"):
                if Path(file).expanduser().is_file():
                    return replace(cls.of(file), part=part)
        if not found.is_file():
            problem = "is a folder or a pipe, not a file" if found.exists() else "does not exist"
            raise InputError(f"{path} {problem}.")
        check_size(found.stat().st_size, str(path))
        return cls(found)

    @property
    def name(self) -> str:
        return str(self.path) if self.member is None else f"{self.path} ({self.member})"

    def inside(self, member: str) -> "Source":
        """A member of this zip archive."""
        return replace(self, member=member, part=None)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except PermissionError:
            raise InputError(f"Cannot read {self.name}: permission denied.") from None
        except _DAMAGE as problem:
            raise InputError(f"{self.name} is damaged or cut short: {problem}.") from None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._explaining_errors(), ExitStack() as stack:
            stream: Any = stack.enter_context(self.path.open("rb"))
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if archive.getinfo(self.member).flag_bits & _ZIP_ENCRYPTED:
                    raise InputError(f"{self.name} is protected by a password. Unpack it first.")
                stream = stack.enter_context(archive.open(self.member))
            start = stream.peek(max(map(len, _DECOMPRESSORS)))
            for magic, decompress in _DECOMPRESSORS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(decompress(stream))
            yield io.BufferedReader(_SizeLimited(stream, self.name), _BUFFER_BYTES)

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @property
    def is_plain(self) -> bool:
        """Whether the bytes on disk are the content itself."""
        with self.path.open("rb") as stream:
            return self.member is None and stream.read(len(self.head)) == self.head

    def read(self) -> bytes:
        with self.open() as stream:
            return stream.read()

    def members(self) -> list[str]:
        """The files in a zip archive, without the ones that macOS adds."""
        with self._explaining_errors(), zipfile.ZipFile(self.path) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), self.name)
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
        return [name for name in names if not _is_added_by_macos(name)]


def _is_added_by_macos(member: str) -> bool:
    return member.startswith("__MACOSX/") or member.endswith(".DS_Store")
