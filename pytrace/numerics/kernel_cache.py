"""Compiled kernels on disk, in the user's cache folder. Trouble with the disk costs time, and never a result.

numba's own cache writes beside the source, stops the program if the disk is full, and runs a damaged file. Its
folder can be changed only for every package at once. Here each kernel and signature has one file with a checksum,
named after all that it was compiled from, so any number of processes and installations can share the folder.
"""

import hashlib
import os
import pickle
import secrets
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime.nrt import rtsys

# numba's inner parts are untyped.
_NullCache: Any = caching.NullCache
_CompileResult: Any = compiler.CompileResult
_dumps: Any = serialize.dumps
_runtime: Any = rtsys

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_said: set[str] = set()


def say_once(topic: str, message: str) -> None:
    """Not a warning, which a program may have turned into an error."""
    # R's console must be written to from the main thread alone.
    stream = sys.stderr if threading.current_thread() is threading.main_thread() else sys.__stderr__
    if topic not in _said and stream is not None:
        _said.add(topic)
        with suppress(OSError):  # the log may be on the disk that is full
            print(f"pytrace: {message}", file=stream, flush=True)


def cache_folder() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or getattr(numba.config, "CACHE_DIR", ""):
        return Path(chosen) / "pytrace"
    folder = platformdirs.user_cache_path("pytrace")
    if not folder.is_absolute():  # it still starts with "~"
        raise OSError("there is no home folder")
    return folder / "kernels"


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    scratch = file.with_name(f"{secrets.token_hex(8)}.tmp")
    try:
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(file)
    finally:
        scratch.unlink(missing_ok=True)


def _read(file: Path) -> bytes:
    stored = file.read_bytes()
    content = stored[_CHECKSUM_BYTES:]
    if hashlib.sha256(content).digest() != stored[:_CHECKSUM_BYTES]:
        raise OSError(f"{file} is damaged")
    return content


class KernelCache(_NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before it compiles, and tells afterwards. `name` changes with the source."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _file(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.implementation.cache_tag, numba.__version__, np.__version__)
        processor = codegen.magic_tuple()
        key = repr((self._name, str(signature), versions, processor))
        return cache_folder() / hashlib.sha256(key.encode()).hexdigest()[:32]

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own cache refreshes the whole context, which loads all that only compiling needs.
        _runtime.initialize(context)
        with suppress(Exception):  # whatever is wrong, compiling again mends it
            stored_signature, parts = pickle.loads(_read(self._file(signature, context.codegen())))
            if stored_signature == signature:  # two types may print alike
                return _CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses, which mean nothing to another process
            return
        try:
            _write(self._file(signature, compiled.codegen), _dumps((signature, compiled._reduce())))
        except Exception as problem:
            say_once(
                "not kept",
                f"cannot keep the compiled code ({problem}), so the next run will compile again. "
                "Set NUMBA_CACHE_DIR to a folder with room.",
            )
