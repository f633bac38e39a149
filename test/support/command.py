"""Runs `robust-pose` in this process, so that kernels load once."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from robust_pose_ros.cli.main import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def robust_pose(*arguments, status=0):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        ran = Ran(run([str(each) for each in arguments]), out.getvalue(), err.getvalue())
    assert ran.status == status, ran.out + ran.err
    return ran


def refusal(*arguments):
    """The one message of a command that must refuse its input."""
    (message,) = [
        line
        for line in robust_pose(*arguments, status=2).err.splitlines()
        if line.startswith("error: ")
    ]
    return message


def printed_json(*arguments):
    return json.loads(robust_pose(*arguments, "--json").out)
