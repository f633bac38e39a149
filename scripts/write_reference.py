"""Rewrites the files that repeat what the code declares: run it after changing a parameter."""

import json
import textwrap
from pathlib import Path

import numpy as np

from robust_pose_ros.config import Config, TopicParameters
from robust_pose_ros.core.parameters import Description
from robust_pose_ros.ros.telemetry.problems import ERROR, PROBLEMS

ROOT = Path(__file__).parent.parent
MARK = "<!-- scripts/write_reference.py writes the rest of this page. -->"
GROUPS = {
    "common": "Every node",
    "camera": "The camera localizer",
    "image": "The camera localizer's input",
    "cloud": "The cloud localizer",
    "points": "The cloud localizer's lidar input",
    "depth": "The depth input, of either localizer",
    "right": "The camera localizer's second camera, of a stereo pair",
    "sensors": "One sensor among several, under any label",
    "role": "A second localizer of a kind. The launch files set these",
    "fuser": "The fuser",
    "imu": "The fuser's IMU input",
    "fixes": "The fuser's sources",
    "output": "The fuser's output",
    "autopilot": "The autopilot bridge",
    "record": "Journals",
}


def as_yaml(value: object) -> str:
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    return value if isinstance(value, str) and value else json.dumps(value)


def allowed(description: Description) -> str:
    if description.limits:
        return "{:.10g} to {:.10g} {}".format(*description.limits, description.unit).strip()
    return ", ".join(description.choices) or description.unit


def shipped_yaml() -> str:
    lines = [
        "# Every parameter at its default, for the nodes and for `robust-pose replay --config`.",
        "# Under /**, a renamed or namespaced node keeps its values.",
        "# ROS wants one type in a list: write [0.1, 0.0, 0.0], not [0.1, 0, 0].",
        "/**:",
        "  ros__parameters:",
    ]
    for group in Config().groups:
        indent = " " * (4 if group == "common" else 6)
        lines += [] if group == "common" else ["", f"    {group}:"]
        for name, description in getattr(Config(), group).descriptions().items():
            note = description.help + (f" ({allowed(description)})" if allowed(description) else "")
            lines += [f"{indent}# {line}" for line in textwrap.wrap(note, 98 - len(indent))]
            unset = "# " if description.default in ("", ()) else ""
            lines.append(f"{indent}{unset}{name}: {as_yaml(description.default)}")
    return "\n".join(lines)


def parameter_tables() -> str:
    lines = []
    config = Config(sensors={"LABEL": TopicParameters()})
    for group, title in GROUPS.items():
        lines += ["", f"## {title}", ""]
        lines += ["| name | default | allowed | live | meaning |", "|---|---|---|---|---|"]
        for name, each in config.descriptions(group).items():
            cells = [f"`{name}`", f"`{as_yaml(each.default)}`", allowed(each), "yes" * each.live]
            lines.append(f"| {' | '.join(cells)} | {each.help} |")
    return "\n".join(lines)


def problem_table() -> str:
    lines = ["", "| name | level | meaning | remedy |", "|---|---|---|---|"]
    for name, (level, meaning, remedy) in PROBLEMS.items():
        lines.append(
            f"| `{name}` | {'ERROR' if level == ERROR else 'WARN'} | {meaning} | {remedy} |"
        )
    return "\n".join(lines)


def texts() -> dict[Path, str]:
    tails = {
        ROOT / "docs/parameters.md": parameter_tables(),
        ROOT / "docs/nodes.md": problem_table(),
    }
    pages = {
        page: f"{page.read_text('utf-8').partition(MARK)[0]}{MARK}\n{tail}\n"
        for page, tail in tails.items()
    }
    return {ROOT / "config/robust_pose.yaml": shipped_yaml() + "\n", **pages}


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, "utf-8")
