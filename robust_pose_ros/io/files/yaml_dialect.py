"""YAML as people, ROS and OpenCV write it, without the traps of YAML 1.1."""

import re
from typing import Any

import yaml

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits

_TAG = "tag:yaml.org,2002:"
# OpenCV's malformed directive, and the fence round a block copied from a README.
_NOT_CONTENT = re.compile(r"^([ \t]*%YAML[: ]|```).*$", re.MULTILINE)
_INTEGER = re.compile(r"[-+]?(\d{1,30}|0x[0-9a-fA-F]{1,30})$")
_FLOAT = re.compile(
    r"([-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN))$"
)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """Reads 1e-3 as a number, 010 as ten, and 1:30 or a date as text. Refuses a repeated key."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: {key.value!r} is set twice")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_integer(self, node: yaml.ScalarNode) -> int:
        return int(node.value, 16 if "x" in node.value else 10)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, rule) for tag, rule in rules if tag[len(_TAG) :] in ("bool", "null", "merge")]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_TAG + "int", _INTEGER, "+-0123456789")
_Loader.add_implicit_resolver(_TAG + "float", _FLOAT, "+-.0123456789")
_Loader.add_constructor(_TAG + "int", _Loader.construct_integer)
_Loader.add_constructor(_TAG + "opencv-matrix", _Loader.construct_yaml_map)


def parse_yaml(text: str) -> Any:
    """The one document in `text`, or None. An error names its line."""
    text = _NOT_CONTENT.sub("", text)
    try:
        _check_size(text)
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        raise InputError(_explained(error, text)) from None
    except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"is not valid YAML: {' '.join(str(error).split())}") from None
    if len(documents) > 1:
        raise InputError(f"holds {len(documents)} YAML documents, split by ---; keep one")
    return documents[0] if documents else None


def _check_size(text: str) -> None:
    """Refuses a document that is too deep or too large, without recursing or expanding aliases."""
    values = 0
    anchors: dict[str | None, tuple[int, int]] = {}  # The values in each, and its depth.
    opened: list[tuple[str | None, int]] = []
    deepest = [0]  # Reached so far within each open collection.
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            deepest.append(len(opened))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop()
            anchors[anchor] = values - before, depth - len(opened)
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in opened):
                raise InputError(f"the alias *{event.anchor} holds itself")
            count, depth = anchors.get(event.anchor, (1, 0))
            values += count
            deepest[-1] = max(deepest[-1], len(opened) + depth)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        limits.require_within(deepest[-1], limits.YAML_DEPTH, "levels of nesting")
        limits.require_within(values, limits.YAML_VALUES, "values")


def _explained(error: yaml.MarkedYAMLError, text: str) -> str:
    if error.problem_mark is None:
        return f"is not valid YAML: {error.problem}"
    line = error.problem_mark.line
    tabbed = "\t" in "".join(text.split("\n")[line : line + 1])
    hint = "; indent with spaces, not tabs" if tabbed else ""
    return f"line {line + 1} is not valid YAML: {error.problem}{hint}"
