"""Run in a new network namespace: keeps the fuser here, and the localizers across a link."""

import os
import subprocess
import sys
from pathlib import Path

from robust_pose_ros.io.messages.fields import stamp_of

from support.live_checks import assert_no_wrong_pose, assert_recovered
from support.playing import Player, read_bag
from support.ros import Graph
from support.small_mission import IMAGE, IMU, INFO, POINTS

LOCALIZERS = {IMAGE: "camera_localizer", POINTS: "cloud_localizer"}


def ip(arguments, prefix=()):
    subprocess.run([*prefix, "ip", *arguments.split()], check=True)


def link_to(pid):
    """Returns the command that enters that process's namespace."""
    there = ["nsenter", "--net", "--target", str(pid)]
    ip(f"link add near type veth peer name far netns {pid}")
    for prefix, name, address in (((), "near", "10.77.0.1"), (there, "far", "10.77.0.2")):
        ip("link set lo up", prefix)
        ip(f"address add {address}/24 dev {name}", prefix)
        ip(f"link set {name} up", prefix)
        ip(f"route add 224.0.0.0/4 dev {name}", prefix)
    return there


def fly(graph, mission, there):
    known = {"map": mission / "room.map", "prefix": there}
    graph.start("camera_localizer", f"image:={IMAGE}", f"camera_info:={INFO}", **known)
    graph.start("cloud_localizer", f"points:={POINTS}", **known)
    graph.start("pose_fuser", f"imu:={IMU}")
    player = Player(graph, read_bag(mission / "flight"), LOCALIZERS)
    player.connect(IMU, INFO)
    player.play(0, 3)

    ip("link set far down", there)
    player.play(3, 6, unanswered=LOCALIZERS.values())
    for node in LOCALIZERS.values():
        graph.diagnosed(f"pose_fuser: /{node}/fix", "input_silent")
    assert "coasting" in graph.problems("pose_fuser: state")
    assert not [
        m for each in player.fixes.values() for m in each if player.seconds(stamp_of(m)) > 3
    ]

    ip("link set far up", there)
    ip("route add 224.0.0.0/4 dev far", there)
    player.connect(INFO)
    player.play(6)
    for fixes in player.fixes.values():
        assert player.seconds(stamp_of(fixes[-1])) > 8
    assert_no_wrong_pose(player)
    assert_recovered(player)


if __name__ == "__main__":
    links = [line.split(":")[0].strip() for line in Path("/proc/net/dev").read_text().splitlines()]
    assert not any(name.startswith(("eth", "en", "wl")) for name in links), "not in a namespace"
    hold = ["unshare", "--net", "sh", "-c", "echo; exec cat"]  # Ends when its input does.
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        enter = link_to(holder.pid)
        os.environ.pop("ROS_STATIC_PEERS", None)
        with Graph(sys.argv[2], discovery="SUBNET") as started:
            fly(started, Path(sys.argv[1]), enter)
