"""Refuses a parameter that ROS would drop in silence on its way to a node."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from robust_pose_ros.config import Config, is_of_ros
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.parameters import refuse_unknown
from robust_pose_ros.io.files.naming import naming
from robust_pose_ros.io.files.parameter_file import read_sections
from robust_pose_ros.ros.launching.arguments import NODES

_OF_PARAMETERS = ("-p", "--param", "--params-file")
_NEAR = 0.8  # As difflib measures it: a letter or two of a node's name.
Sections = Mapping[str, Mapping[str, Any]]


def check_delivery(arguments: Sequence[str], node: str, groups: Collection[str]) -> None:
    """Refuses parameters that were meant for `node`, a full name, but would not reach it."""
    is_of_ros_args = False
    for word, following in zip_longest(arguments, arguments[1:], fillvalue=""):
        if word in ("--ros-args", "--"):
            is_of_ros_args = word == "--ros-args"
        elif not is_of_ros_args:
            _check_stray(word)
        elif word == "--params-file":
            with naming(following):
                _check_sections(read_sections(Path(following)), node, groups)
        elif word in _OF_PARAMETERS and (found := re.match(r"([\w/]+):([\w.]+):=", following)):
            _check_addressee(f"/{found[1].lstrip('/')}", node, ())


def _check_stray(word: str) -> None:
    """Refuses a parameter outside --ros-args, which ROS would take for a remap or pass over."""
    if word in _OF_PARAMETERS:
        raise InputError(f"{word} has no effect unless --ros-args comes before it")
    name, assigns, _ = word.partition(":=")
    known = [*Config().descriptions(), "use_sim_time"]
    if assigns and (name in known or "." in name or re.match("_[^_]", name)):
        refuse_unknown([name.lstrip("_")], known, "parameter")
        raise InputError(f"{word} sets no parameter. Write --ros-args -p {word.lstrip('_')}")


def _check_sections(sections: Sections, node: str, groups: Collection[str]) -> None:
    taken = Config().descriptions(*groups)
    for pattern, values in sections.items():
        if not _reaches(pattern, node):
            _check_addressee(pattern, node, sections)
        elif not pattern.endswith("*"):
            elsewhere = {name for other in sections if other != pattern for name in sections[other]}
            changed = Config().changed(values).differences().keys() - elsewhere
            for name in sorted(changed - taken.keys()):
                if not (is_of_ros(name) or name.startswith("sensors.")):
                    raise InputError(f"{name} is under {pattern}, which has no use for it; try /**")


def _check_addressee(pattern: str, node: str, all_patterns: Collection[str]) -> None:
    """Refuses parameters under a node name that looks like a mistake for this one's."""
    (*_, meant), (*_, name) = pattern.split("/"), node.split("/")
    if _reaches(pattern, node):
        return
    if meant in (name, "*"):
        # A file for several vehicles has a section for this one too, and names every namespace.
        has_own = any(_reaches(each, node) and not each.endswith("**") for each in all_patterns)
        if not has_own and (pattern.count("/") == 1 or node.count("/") == 1) and meant != "*":
            raise InputError(f"what is under {pattern} does not reach {node}; write /**/{name}")
        if not has_own and pattern == "/*":
            raise InputError(f"what is under /* does not reach {node}; write /**")
        return
    is_another = _is_a_node_of_ours(meant, name)
    if not is_another and difflib.SequenceMatcher(None, meant, name).ratio() > _NEAR:
        nearest = difflib.get_close_matches(meant, {name, *NODES}, n=1)[0]
        raise InputError(f"no node is called {meant!r}; did you mean {nearest!r}?")


def _is_a_node_of_ours(meant: str, name: str) -> bool:
    """Whether the name may be a sibling's: `camera_2_localizer`, or `ekf2` beside `ekf1`."""
    stem, *own = (re.sub(r"_?\d+", "", each) for each in (meant, name, *NODES))
    is_sibling = any(f"_{each}_" in f"_{stem}_" for each in own)
    return is_sibling or (name not in NODES and not difflib.get_close_matches(meant, NODES, 1, 0.9))


def _reaches(pattern: str, node: str) -> bool:
    parts = {"**": r"(/\w+)*", "*": r"/\w+"}
    rule = "".join(parts.get(each, f"/{re.escape(each)}") for each in pattern.split("/")[1:])
    return bool(re.fullmatch(rule, node))
