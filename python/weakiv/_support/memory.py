"""How much memory this process may still take. The core aborts if an allocation fails."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from .._core import InputError


def container_limit(groups: Path, root: Path) -> int | None:
    """The least limit of the process's control groups and their parents, in either version."""
    limits = []
    with suppress(OSError):
        for line in groups.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name, own = "memory.limit_in_bytes" if controllers else "memory.max", Path(path)
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):
                    limits.append(
                        int((root / controllers / folder.relative_to("/") / name).read_text())
                    )
    return min(limits, default=None)


@cache
def _capacity() -> int | None:
    limits = [container_limit(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min(filter(None, limits), default=None)


def available() -> int | None:
    """In bytes, where known."""
    mapped = resident = 0
    with suppress(OSError), open("/proc/self/statm", "rb") as file:
        mapped, resident = (int(n) * os.sysconf("SC_PAGE_SIZE") for n in file.read().split()[:2])
    left = [capacity - resident] if (capacity := _capacity()) else []
    with suppress(ImportError):
        import resource

        for kind, used in {resource.RLIMIT_AS: mapped, resource.RLIMIT_DATA: resident}.items():
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - used)
    return max(0, min(left)) if left else None


def require(numbers: float, what: str, remedy: str) -> None:
    """Refuses work that would hold too many floats at once."""
    if numbers > 1e6 and (left := available()) is not None and 8 * numbers > left:
        raise InputError(
            f"{what} would need about {8 * numbers / 1e9:,.1f} GB of memory, and only "
            f"{left / 1e9:,.1f} GB are available. {remedy}"
        )
