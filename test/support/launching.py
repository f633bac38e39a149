"""Reads the little of ROS 2's XML launch format that ours use, and refuses anything else."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

ROOT = Path(__file__).parents[2]
_ATTRIBUTES = {
    "arg": {"name", "default", "description"},
    "set_env": {"name", "value"},
    "node": {
        "pkg",
        "exec",
        "name",
        "namespace",
        "output",
        "respawn",
        "respawn_delay",
        "if",
        "args",
    },
    "executable": {"cmd", "output"},
    "param": {"from", "name", "value"},
    "remap": {"from", "to"},
}
_INNERMOST = re.compile(r"\$\(([^()]*)\)")


class Launched(NamedTuple):
    package: str | None
    command: list[str]  # Starting with the executable's name.
    environment: dict[str, str]


def read_launch(path, **given):
    root, values, environment, launched = ElementTree.parse(path).getroot(), {}, {}, []
    assert (root.tag, root.attrib) == ("launch", {})
    for element in root:
        fields = _fields(element, values, ("arg", "set_env", "node", "executable"))
        if element.tag == "arg":
            name = fields["name"]
            assert name in given or "default" in fields, f"{name} must be given"
            values[name] = str(given.pop(name) if name in given else fields["default"])
        elif element.tag == "set_env":
            environment[fields["name"]] = fields["value"]
        elif element.tag == "executable":
            launched.append(Launched(None, shlex.split(fields["cmd"]), dict(environment)))
        elif {"true": True, "false": False}[fields.get("if", "true")]:
            launched.append(
                Launched(fields["pkg"], _command(element, fields, values), dict(environment))
            )
    assert not given, f"there is no argument {', '.join(given)}"
    return launched


def _command(node, fields, values):
    command = [fields["exec"], *shlex.split(fields.get("args", "")), "--ros-args"]
    command += ["-r", f"__node:={fields['name']}", "-r", f"__ns:=/{fields['namespace'].strip('/')}"]
    for child in node:
        setting = _fields(child, values, ("param", "remap"))
        if child.tag == "remap":
            command += ["-r", f"{setting['from']}:={setting['to']}"]
        elif setting.keys() == {"from"}:
            command += ["--params-file", setting["from"]]
        else:
            assert setting.keys() == {"name", "value"}
            command += ["-p", f"{setting['name']}:={setting['value']}"]
    return command


def _fields(element, values, tags):
    assert element.tag in tags, f"<{element.tag}> is not understood here"
    assert element.attrib.keys() <= _ATTRIBUTES[element.tag], f"{element.attrib} is not understood"
    assert element.tag == "node" or not len(element), f"<{element.tag}> takes no children"
    return {key: _substituted(text, values) for key, text in element.attrib.items()}


def _substituted(text, values):
    def one(match):
        match shlex.split(match[1]):
            case ["var", name]:
                return values[name]
            case ["env", _, default]:
                return default
            case ["find-pkg-share", "robust_pose_ros"]:
                return str(ROOT)
        raise AssertionError(f"{match[0]} is not understood")

    while _INNERMOST.search(text):
        text = _INNERMOST.sub(one, text)
    return text
