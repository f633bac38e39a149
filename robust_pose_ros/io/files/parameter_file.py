"""A ROS parameter file, as the values that it gives each node."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files.text import read_yaml


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """The parameters in a file, by their node's name or pattern. A bare mapping's is ""."""
    document = read_yaml(path)
    if not isinstance(document, Mapping | None):
        raise InputError(f"{path}: it must hold parameters by name")
    sections: dict[str, dict[str, Any]] = {}
    for keys, value in _leaves(document or {}):
        depth = keys.index("ros__parameters") + 1 if "ros__parameters" in keys[:-1] else 0
        node = "".join(f"/{key.strip('/')}" for key in keys[:depth][:-1])
        sections.setdefault(node, {})[".".join(keys[depth:])] = value
    return sections


def _leaves(tree: Mapping[Any, Any], *above: str) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, *above, str(key))
        elif value is not None:  # A heading with all beneath it commented out.
            yield (*above, str(key)), value
