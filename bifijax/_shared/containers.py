"""The memory that a container or a batch job allows, from Linux's control groups."""

import contextlib
import math
import pathlib

_MEMBERSHIP, _ROOT = pathlib.Path("/proc/self/cgroup"), pathlib.Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes: the least of this process's group and of those above it, or infinity."""
    # Version 2 has one tree for all resources, and version 1 a tree for each.
    trees = {"": (_ROOT, "memory.max"), "memory": (_ROOT / "memory", "memory.limit_in_bytes")}
    groups, least = dict.fromkeys(trees, "/"), math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, resources, group = line.split(":", 2)
            groups |= dict.fromkeys(resources.split(","), group)
    for resource, (root, name) in trees.items():
        own = pathlib.PurePosixPath(groups[resource].lstrip("/"))
        for folder in own, *own.parents:
            with contextlib.suppress(OSError, ValueError):  # no limit reads "max"
                least = min(least, int((root / folder / name).read_text()))
    return least
