"""Numbers and text from a file of R objects, in any of R's three encodings of them."""

import io
import re
import struct
from typing import Any

import numpy as np

NA_INTEGER = -(2**31)
"""R's NA among integers and logicals."""

# The first line names the encoding. The third, "B", is binary in the writer's byte order, taken to be little-endian.
_ASCII = b"A"
_XDR = b"X"

_IS_LATIN1 = 4 << 12
"""Among the flags of a string."""
_NA_TEXT_SIZE = -1
_LEGACY_ENCODING = re.compile(r"CP(125[0-8]|874|93[26]|949|950)|ISO-?8859-([1-9]|1[35])")
"""The native encodings of R on Windows before 4.2, and of older Unix systems."""
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_CONTROL_CHARACTERS = dict(zip(b"abfnrtv", b"\a\b\f\n\r\t\v", strict=True))


def _ascii_number(word: str) -> float:
    if word == "NA":
        return np.nan
    if "x" in word:
        return float.fromhex(word)
    return float(word)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    """One of C's escapes: a byte in octal, a control character, or a mark that stands for itself."""
    code = escape[1]
    return bytes([int(code, 8) if len(code) > 1 else _CONTROL_CHARACTERS.get(code[0], code[0])])


class Stream:
    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self.size = len(data)
        self._file = io.BytesIO(data)
        encoding = self._file.readline().strip()
        self._is_ascii = encoding == _ASCII
        self._byte_order = ">" if encoding == _XDR else "<"
        self._unpack_integer = struct.Struct(f"{self._byte_order}i").unpack
        self._native_encoding = "latin-1"

    def _take(self, size: int) -> bytes:
        data = self._file.read(max(size, 0))
        if len(data) != size:
            raise ValueError("it ends too soon")
        return data

    def _ascii_numbers(self, count: int) -> Any:
        words = (self._file.readline().strip().decode() for _ in range(count))
        return np.array([_ascii_number(word) for word in words])

    def _binary_numbers(self, count: int, code: str) -> Any:
        dtype = np.dtype(self._byte_order + code)
        return np.frombuffer(self._take(count * dtype.itemsize), dtype)

    def integer(self) -> int:
        if self._is_ascii:
            return int(self._file.readline())
        number: int = self._unpack_integer(self._take(4))[0]
        return number

    def length(self) -> int:
        """Of a vector, each of whose entries takes at least a byte."""
        count = self.integer()
        if not 0 <= count <= self.size:
            raise ValueError("it ends too soon")
        return count

    def integers(self, count: int) -> Any:
        """As doubles, with NaN for NA."""
        if self._is_ascii:
            return np.trunc(self._ascii_numbers(count).clip(NA_INTEGER, -NA_INTEGER))
        values = self._binary_numbers(count, "i4")
        return np.where(values == NA_INTEGER, np.nan, values)

    def doubles(self, count: int) -> Any:
        if self._is_ascii:
            return self._ascii_numbers(count)
        return self._binary_numbers(count, "f8").astype(float)

    def text(self, size: int) -> bytes:
        if self._is_ascii:
            line = self._file.readline().rstrip(b"\r\n")
            return _ESCAPE.sub(_unescaped, line)
        return self._take(size)

    def read_native_encoding(self) -> None:
        """That of the R which wrote the file, and so of the strings that are not marked with their own."""
        name = self.text(self.integer()).decode("latin-1")
        if _LEGACY_ENCODING.fullmatch(name):
            self._native_encoding = name

    def string(self, flags: int) -> str | None:
        size = self.integer()
        if size == _NA_TEXT_SIZE:
            return None
        data = self.text(size)
        for encoding in ("cp1252",) if flags & _IS_LATIN1 else ("utf-8", self._native_encoding):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                continue
        return data.decode("latin-1")

    def strings(self, count: int) -> list[str | None]:
        return [self.string(self.integer()) for _ in range(count)]

    def raw(self, size: int) -> bytes:
        if self._is_ascii:
            return bytes(int(self._file.readline(), 16) for _ in range(size))
        return self._take(size)
