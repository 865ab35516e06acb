"""Gives a kernel's address, from this process, the disk cache or the compiler, in that order.

numba's own cache needs numba imported, which takes longer than rendering most files. It also
misses changes in a callee's file, and raises where no folder is writable.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from rtfilt.native.cpu import target_cpu, target_machine

_log = logging.getLogger("rtfilt.compile")
_lock = threading.Lock()
_addresses: dict[Callable[..., Any], int] = {}
_user_numbers = itertools.count()
_DIGEST_BYTES = hashlib.sha256().digest_size
_KERNEL_IMPORT = re.compile(rb"^from (rtfilt\.kernels\.[\w.]+) import", re.M)


def machine_code(function: Callable[..., Any]) -> int:
    """The address of `function` as a C function. It stays valid until the process ends."""
    with _lock:
        if function not in _addresses:
            _addresses[function] = _load(function)
        return _addresses[function]


@cache
def user_machine_code(process: Callable[..., Any], layout: Any) -> int:
    """For an `Effect`. It is never kept on disk, as nothing tells when its callees have changed."""
    from rtfilt.native.compiler import compile_user_object

    with _lock:
        symbol = f"rtfilt_user_{next(_user_numbers)}"
        return _link(compile_user_object(process, layout, symbol), symbol)


def _load(function: Callable[..., Any]) -> int:
    symbol = f"rtfilt_{function.__name__}_{_fingerprint(function)}"
    path = _cache_folder() / f"{symbol}.bin"
    code = _read_cached(path)
    if code is None:
        _log.info("compiling kernels for this processor; later runs start at once")
        from rtfilt.native.compiler import compile_object

        code = compile_object(function, symbol)
        _write_cached(path, code)
    return _link(code, symbol)


def _link(code: bytes, symbol: str) -> int:
    from llvmlite import binding

    linker = _linker()
    linker.add_object_file(binding.ObjectFileRef.from_data(code))
    linker.finalize_object()
    return int(linker.get_function_address(symbol))


@cache
def _linker() -> Any:
    from llvmlite import binding

    linker = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    # A stream that is still open at exit runs this code, so it is never unloaded.
    linker.close = lambda: None
    return linker


def _fingerprint(function: Callable[..., Any]) -> str:
    """Covers all that the machine code depends on: sources, constants, LLVM and processor."""
    import llvmlite

    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    constants = [_fingerprint(cell) if callable(cell) else cell for cell in cells]
    identity = (function.__module__, function.__qualname__, constants)
    toolchain = (_sources_digest(function.__module__), llvmlite.__version__, target_cpu())
    return hashlib.sha256(repr((identity, toolchain)).encode()).hexdigest()[:24]


@cache
def _sources_digest(module: str | None = None) -> str:
    """Of a kernel's module and the kernel modules that it imports; for None, of the compiler."""
    folder = Path(__file__).parent
    if module is None:
        text = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
        return hashlib.sha256(text).hexdigest()
    text = Path(sys.modules[module].__file__ or "").read_bytes()
    callees = [_sources_digest(name.decode()) for name in _KERNEL_IMPORT.findall(text)]
    return hashlib.sha256(text + repr((callees, _sources_digest())).encode()).hexdigest()


def _cache_folder() -> Path:
    if folder := os.environ.get("RTFILT_CACHE_DIR"):
        return Path(folder)
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(folder, "rtfilt")
    from platformdirs import user_cache_path

    return user_cache_path("rtfilt", appauthor=False)


def _read_cached(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write_cached(path: Path, code: bytes) -> None:
    # Where nothing is writable, each run compiles for itself.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
