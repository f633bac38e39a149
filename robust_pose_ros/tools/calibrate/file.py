"""The parameter file that `calibrate` writes."""

import yaml

from robust_pose_ros.io.files.atomic import require_own, write_text
from robust_pose_ros.io.files.naming import AnyPath
from robust_pose_ros.tools.calibrate.results import Calibrated

_SIGNATURE = "# Written by `robust-pose calibrate`."


def require_replaceable(path: AnyPath) -> None:
    require_own(path, _SIGNATURE, "a file that `calibrate` wrote")


def write_parameters(found: Calibrated, path: AnyPath) -> None:
    notes = [f"{each.topic} {each.name}: {each.text} ({each.verdict})" for each in found.figures]
    comments = [
        "# " + "".join(each if each.isprintable() else "?" for each in note)
        for note in (*notes, *found.missing, *found.warnings)
    ]
    tree: dict[str, object] = {}
    for full_name, value in sorted(found.parameters.items()):
        group, _, name = full_name.rpartition(".")
        branch = tree.setdefault(group, {}) if group else tree
        assert isinstance(branch, dict)
        branch[name] = list(value) if isinstance(value, tuple) else value
    body = yaml.safe_dump({"/**": {"ros__parameters": tree}}, default_flow_style=None, width=1000)
    write_text(path, "\n".join([f"{_SIGNATURE} Each ± is one σ.", *comments, body]))
