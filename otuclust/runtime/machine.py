"""This process's share of the machine: the cores that it may keep busy, and its memory."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# What a batch system granted: SLURM's two, then Grid Engine's and LSF's. The first one set counts.
_GRANTS = "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "LSB_DJOB_NUMPROC"


def usable_cores(root: Path = Path("/")) -> int:
    """Return the least of the CPU affinity, the batch job's grant and the cgroups' quotas."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    grants = [os.environ.get(name, "").strip() for name in _GRANTS]
    granted = [int(text) for text in grants if re.fullmatch("[1-9][0-9]*", text)]
    return min([cores, *granted[:1], *_quotas(root)])


def _quotas(root: Path) -> Iterator[int]:
    """A quota holds for the groups below it too. A container sees its own group as the top."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield from _quota(root / "sys/fs/cgroup" / ("cpu" if controllers else "") / folder)


def _quota(group: Path) -> Iterator[int]:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                yield math.ceil(quota / period)


def give_back_memory() -> None:
    """Return freed memory to the system.

    glibc keeps what each thread has freed for that thread, so the stages' peaks would add up.
    """
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
