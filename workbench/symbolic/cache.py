"""Derivations and machine code, kept on disk between runs. Nothing that depends on data is ever kept."""

import contextlib
import functools
import gc
import hashlib
import io
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import platformdirs
import sympy

from workbench.symbolic.processor import processor
from workbench.symbolic.program import Program
from workbench.symbolic.term import Term

T = TypeVar("T")
LARGEST_FOLDER = 500_000_000  # Bytes; beyond it the oldest entries go.


def folder() -> Path:
    return Path(os.environ.get("SDMEM_CACHE") or platformdirs.user_cache_dir("sdmem"))


def cached(key: object, build: Callable[[], T]) -> T:
    """The result of `build`, from the disk if it was built before under this key, by this code, on this processor.

    The key is made of terms, text, numbers, lists and frozen options. An entry that is damaged, and a folder
    that cannot be written, cost only the time to build again.
    """
    terms: list[Term] = []
    text = _describe(key, terms)
    versions = (sys.version, sympy.__version__, llvmlite.__version__, processor())
    sources = [_sources(each.partition(".")[0]) for each in (__name__, build.__module__)]
    name = hashlib.sha256(repr((text, Program(terms).digest(), versions, sources)).encode()).hexdigest()
    path = folder() / f"{name}.derivation"
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == _checksum(name, content[32:]):
            return _load(content[32:])
    collecting = gc.isenabled()
    gc.disable()  # Graphs hold no cycles, and the collector's passes over them double the time to build.
    try:
        result = build()
    finally:
        if collecting:
            gc.enable()
    content = _dump(result)
    with contextlib.suppress(OSError):
        _write(path, _checksum(name, content) + content)
    return result


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _describe(key: object, terms: list[Term]) -> object:
    if isinstance(key, Term):
        terms.append(key)
        return "term"
    return [_describe(each, terms) for each in key] if isinstance(key, list | tuple) else repr(key)


@functools.cache
def _sources(package: str) -> str:
    """A digest of the source files of a top-level package, so that edited code never meets old entries."""
    top = sys.modules[package]
    folders = (each for root in getattr(top, "__path__", []) for each in _folders(root))
    files = sorted(os.path.join(folder, name) for folder, names in folders for name in names if name.endswith(".py"))
    digest = hashlib.sha256()
    for path in files or [getattr(top, "__file__", None) or ""]:
        try:
            with open(path, "rb", buffering=0) as file:
                digest.update(file.read())
        except OSError:
            digest.update(os.urandom(16))
    return digest.hexdigest()


def _folders(root: str) -> Iterator[tuple[str, list[str]]]:
    for folder, below, names in os.walk(root):
        below[:] = set(below) - {"__pycache__"}
        yield folder, names


def _dump(result: object) -> bytes:
    """Pickle with terms set apart as one flat program: their depth would overflow pickle's recursion."""
    terms: dict[Term, int] = {}

    class Pickler(pickle.Pickler):
        def persistent_id(self, each: Any) -> int | None:
            return terms.setdefault(each, len(terms)) if isinstance(each, Term) else None

    body = io.BytesIO()
    Pickler(body).dump(result)
    return pickle.dumps((Program(list(terms)), body.getvalue()))


def _load(content: bytes) -> Any:
    program, body = pickle.loads(content)
    terms = program.terms()

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Term:
            return terms[index]

    return Unpickler(io.BytesIO(body)).load()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".derivation")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
    with os.scandir(path.parent) as listing:
        entries = [(each.stat(), each.path) for each in listing if each.name.endswith(".derivation")]
    excess = sum(status.st_size for status, _ in entries) - LARGEST_FOLDER
    for status, entry in sorted(entries, key=lambda each: each[0].st_mtime):
        if excess <= 0:
            break
        os.unlink(entry)
        excess -= status.st_size
