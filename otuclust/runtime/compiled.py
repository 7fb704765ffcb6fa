"""How hot loops are compiled by Numba, and where their machine code is kept between runs.

Numba's cache notices a change to a kernel's own file, but not to a helper or a constant in another
file. So each module's kernels are kept in a folder that is named after a digest of that module and
of all that it imports from this package. An upgrade therefore never runs stale code.
"""

import hashlib
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import overload, register_jitable

from otuclust.runtime.instructions import address_of
from otuclust.version import __version__

Value = TypeVar("Value")

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"\nfrom otuclust([\w.]*) import (\([^)]*\)|.*)")
# With less room than this, saving a kernel might fail and end the run. All of them take 20 MB.
_LEAST_FREE_BYTES = 50_000_000

_changing_config = threading.Lock()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on first use, run it without the GIL, and keep its machine code."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    # Numba reads its setting as it wraps a function. A host program keeps its own choice.
    with _changing_config:
        chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            return numba.njit(function, cache=folder is not None, nogil=True, error_model="numpy")
        finally:
            numba.config.CACHE_DIR = chosen


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that is compiled into each kernel that calls it."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


def borrowed(value: Value) -> Value:
    """In a kernel, give the same array, or tuple of arrays, without its count of references.

    Numba updates that count, atomically, whenever a helper is handed an array. In a hot loop this
    can take most of the time. Use it on a kernel's arguments, which the caller keeps alive, and
    never return or store the result.
    """
    return value


@overload(borrowed, strict=False, jit_options={"forceinline": True})
def _compile_borrowed(value: Any) -> Callable[..., Any]:
    if isinstance(value, numba.types.Array) and value.layout == "C":
        return lambda value: numba.carray(address_of(value), value.shape)
    if not isinstance(value, numba.types.BaseTuple):
        return lambda value: value
    # Numba has no loop that builds a tuple of mixed types, so the items are spelled out.
    items = "".join(f"borrowed(value[{index}]), " for index in range(len(value)))
    named = value.instance_class if isinstance(value, numba.types.BaseNamedTuple) else None
    scope = {"__name__": __name__, "borrowed": borrowed, "named": named}
    return eval(f"lambda value: {'named' if named else ''}({items})", scope)


@cache
def _cache_folder(source: Path) -> Path | None:
    """Return the folder for a module's kernels, or None if they cannot be kept."""
    root = _cache_root()
    if root is None or not source.is_file():
        return None
    digest = hashlib.sha256(f"{__version__} {numba.__version__}".encode())
    for path in sorted(_with_imports(source)):
        digest.update(_read_source(path)[0])
    module = f"{source.parent.name}.{source.stem}"
    folder = root / f"{module}-{digest.hexdigest()[:20]}"
    if not folder.exists() and root.is_relative_to(_PACKAGE):
        # Elsewhere, the other folders may belong to another installation.
        for outdated in root.glob(f"{module}-*"):
            if outdated != folder:
                shutil.rmtree(outdated, ignore_errors=True)
    if not all(map(_is_whole, folder.glob("*/*.nb[ic]"))):
        shutil.rmtree(folder, ignore_errors=True)
    return folder


def _with_imports(source: Path) -> set[Path]:
    found, waiting = {source}, [source]
    while waiting:
        new = _read_source(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def _read_source(source: Path) -> tuple[bytes, set[Path]]:
    """Return a module's digest, and the files of this package that it imports as it loads."""
    text, candidates = source.read_bytes(), []
    for module, names in _IMPORT.findall(b"\n" + text):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        if place.is_dir():
            candidates += [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        candidates.append(place / "__init__.py" if place.is_dir() else place.with_suffix(".py"))
    return hashlib.sha256(text).digest(), {path for path in candidates if path.is_file()}


def _is_whole(cached: Path) -> bool:
    """Notice a file that a crash cut short. Numba writes pickles, which end in a full stop."""
    with suppress(OSError), cached.open("rb") as stream:
        stream.seek(-1, os.SEEK_END)
        return stream.read() == b"."
    return False


@cache
def _cache_root() -> Path | None:
    for root in _possible_roots():
        with suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=root) as trial:
                trial.write(bytes(4096))  # a full quota refuses bytes, but not an empty file
            if shutil.disk_usage(root).free >= _LEAST_FREE_BYTES:
                return root
    return None


def _possible_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "otuclust")
        return
    yield _PACKAGE / "__pycache__" / "kernels"
    with suppress(RuntimeError):  # there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "otuclust")
