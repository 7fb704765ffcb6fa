"""Outputs that appear whole or not at all, and never in place of an input.

Files are written into a hidden *staging* folder on the same disk, and flushed. If the output folder
is new, or holds only an earlier result, one rename then puts the staging folder in its place. If it
holds other files too, ours are moved in one by one, and moved back if that fails.
"""

import os
import shutil
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from otuclust.errors import InputError, OtuclustError
from otuclust.runtime.signals import on_forced_exit, uninterrupted

Inputs = Iterable[Path | None]  # the files that the run reads

# Arguments of the system call that swaps two folders.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2  # also the value of macOS's RENAME_SWAP


@contextmanager
def output_folder(
    folder: Path, *, names: Collection[str], inputs: Inputs, force: bool
) -> Iterator[Path]:
    """Yield an empty folder whose files become those of `folder` if the block succeeds.

    `names` are all the files that the command can write. With `force`, earlier files of those
    names are replaced or removed. Other files in the folder are never touched.
    """
    inputs = list(inputs)
    check_folder(folder, names=names, inputs=inputs, force=force)
    target = folder.resolve()
    by_one_rename = _can_rename(target, names)
    with ExitStack() as stack:
        staging = stack.enter_context(
            _staging(target.parent if by_one_rename else target, target, folder)
        )
        if by_one_rename and target.exists() and not _copy_access(staging, target):
            by_one_rename = False
            staging = stack.enter_context(_staging(target, target, folder))
        yield staging
        written = {path.name for path in staging.iterdir()}
        for name in written:
            _flush(staging / name)
        check_folder(folder, names={*names, *written}, inputs=inputs, force=force)
        with uninterrupted():
            by_one_rename = by_one_rename and _can_rename(target, names)  # files may have come
            if not (by_one_rename and _move_whole(staging, target)):
                _move_files(staging, target, {*names, *written})


@contextmanager
def output_file(path: Path, *, inputs: Inputs, force: bool) -> Iterator[Path]:
    """Yield a path to write, which becomes `path` if the block succeeds."""
    inputs = list(inputs)
    check_file(path, inputs=inputs, force=force)
    target = path.resolve()
    with _staging(target.parent, target, path) as staging:
        yield staging / path.name
        _flush(staging / path.name)
        check_file(path, inputs=inputs, force=force)
        target.parent.mkdir(parents=True, exist_ok=True)
        (staging / path.name).replace(target)


def check_folder(folder: Path, *, names: Collection[str], inputs: Inputs, force: bool) -> None:
    """Refuse now, before any long work, what `output_folder` would refuse later."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but the output is a folder")
    _check_targets([folder / name for name in sorted(names)], inputs, force)


def check_file(path: Path, *, inputs: Inputs, force: bool) -> None:
    """Refuse now, before any long work, what `output_file` would refuse later."""
    _check_targets([path], inputs, force)


def _check_targets(targets: list[Path], inputs: Inputs, force: bool) -> None:
    existing = [target for target in targets if target.exists()]
    sources = [source for source in inputs if source and source.exists()] if existing else []
    for target in existing:
        if any(target.samefile(source) for source in sources):
            raise InputError(f"{target} is an input of this run; choose another output")
        if not target.is_file():
            raise InputError(f"{target} exists and is not a regular file; choose another output")
    if existing and not force:
        raise InputError(f"{existing[0]} exists; add --force to replace the earlier result")
    for home in {_nearest_existing(target.resolve().parent) for target in targets}:
        if not home.is_dir() or not os.access(home, os.W_OK | os.X_OK):
            raise InputError(f"cannot write into {home}: it is not a writable folder")


def _nearest_existing(path: Path) -> Path:
    return next(folder for folder in (path, *path.parents) if folder.exists())


def _can_rename(target: Path, names: Collection[str]) -> bool:
    """Whether the folder is ours alone, so that one rename can put the result in its place."""
    if not target.exists():
        return True
    return (
        all(path.name in names for path in target.iterdir())
        and not target.samefile(".")
        and not os.path.ismount(target)
        and os.access(target.parent, os.W_OK | os.X_OK)
    )


@contextmanager
def _staging(home: Path, target: Path, shown: Path) -> Iterator[Path]:
    """Yield a hidden folder in `home`, and remove it afterwards. Errors name `shown` instead."""
    staging = _nearest_existing(home) / f".{target.name[:50]}.partial-{os.urandom(4).hex()}"
    remove = partial(shutil.rmtree, staging, ignore_errors=True)
    try:
        with on_forced_exit(remove):
            staging.mkdir()
            yield staging
    except OSError as error:
        if error.filename and not str(error.filename).startswith(str(staging)):
            raise
        raise OtuclustError(
            f"cannot write {shown}: {error.strerror or error}. Nothing there has changed."
        ) from error
    finally:
        with on_forced_exit(remove):
            remove()


def _copy_access(staging: Path, target: Path) -> bool:
    """Give the new folder the old one's owner, group, mode and access lists, if we may.

    This comes before any file is written, as files inherit their group and lists from the folder.
    """
    try:
        wanted = _access(target)
        if _access(staging) != wanted:
            owner, group, mode, attributes = wanted
            os.chown(staging, owner, group)
            for name, value in attributes.items():
                os.setxattr(staging, name, value)
            staging.chmod(mode)
        return _access(staging) == wanted
    except (OSError, AttributeError):  # Windows has no chown
        return False


def _access(folder: Path) -> tuple[int, int, int, dict[str, bytes]]:
    status, attributes = folder.stat(), {}
    with suppress(OSError, AttributeError):  # only Linux has these, and not on every file system
        attributes = {name: os.getxattr(folder, name) for name in os.listxattr(folder)}
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), attributes


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    if path.is_file():
        with path.open("r+b") as handle:
            os.fsync(handle.fileno())


def _move_whole(staging: Path, target: Path) -> bool:
    if target.exists():
        return _exchange(staging, target)
    target.parent.mkdir(parents=True, exist_ok=True)
    staging.rename(target)
    return True


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, where the system and the file system can."""
    if sys.platform not in ("linux", "darwin"):
        return False
    import ctypes

    system = ctypes.CDLL(None)
    if hasattr(system, "renameat2"):
        arguments = _AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE
        return bool(system.renameat2(*arguments) == 0)
    if hasattr(system, "renamex_np"):
        return bool(system.renamex_np(bytes(first), bytes(second), _RENAME_EXCHANGE) == 0)
    return False


def _move_files(staging: Path, target: Path, names: Collection[str]) -> None:
    """Set the earlier files aside, then move the new ones in, so that two results never mix."""
    earlier = target / f".earlier-{os.urandom(4).hex()}"
    moves = [(target / name, earlier / name) for name in names if os.path.lexists(target / name)]
    moves += [(path, target / path.name) for path in staging.iterdir()]
    earlier.mkdir()
    done = []
    try:
        for source, destination in moves:
            source.rename(destination)
            done.append((source, destination))
    except OSError:
        for source, destination in reversed(done):
            destination.rename(source)
        earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)
