"""Whatever stops a command that writes, its earlier output stays whole."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from robust_pose_ros.cli.main import run
from robust_pose_ros.io.files import output_folder
from robust_pose_ros.io.recordings.trajectories.trajectory import tum_row
from robust_pose_ros.io.recordings.writing import BagWriter
from robust_pose_ros.maps.export import export_points

from support.bags import write_bag
from support.command import refusal, robust_pose
from support.mistakes import first_seconds
from support.mutation import disk_that_fills
from support.recorded import cruise
from support.rigs import FLIGHT, MISSION, SCANNERS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("failing")]

# The first run, what makes the second one's output differ, and what makes it fail.
COMMANDS = {
    "replay": ("replay {i}/flight -o {o}/result --bag", "--smooth", "--pose /absent"),
    "map build": (
        "map build {i}/survey --poses {i}/survey.tum -o {o}/a.map --save-poses {o}/a.tum",
        "--time-offset 0.001",
        "--body-frame bse_link",
    ),
    "map build of a scan": ("map build {i}/scan.ply -o {o}/a.map", "--length-unit ft", "--refine"),
    "map export": ("map export {i}/scan.ply -o {o}/a.pcd", "", "--only landmarks"),
    "sheet": ("sheet {i}/layout.yaml -o {o}/a.pdf", "", "--absent"),
    "calibrate": ("calibrate {i}/flight -o {o}/a.yaml", "--config {i}/c.yaml", "--trust cloud"),
    "report": ("report {i}/result -o {o}/a.html", "--truth {i}/result/fused.tum", "--truth absent"),
    "batch": (
        "batch {i}/flight -o {o}",
        "--truth {i}/result/fused.tum",
        "--config {o}/table.csv/x",
    ),
    "demo": ("demo -o {o} --duration 1", "--duration 1.2", "--duration 0"),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_bag(folder / "flight", first_seconds(cruise(), 2))
    robust_pose("replay", folder / "flight", "-o", folder / "result")
    poses = {ns: FLIGHT.pose(ns) for ns in FLIGHT.stamps_ns(10)[20:23]}
    with BagWriter(folder / "survey") as bag:
        for ns, T in poses.items():
            bag.add_sample(scan := SCANNERS[0].scan(MISSION.scene, T, ns))
    (folder / "survey.tum").write_text("".join(tum_row(*each) for each in poses.items()))
    export_points(scan.points[:, [0, 1, 2, 2]], folder / "scan.ply")
    (folder / "layout.yaml").write_text(
        "dictionary: DICT_4X4_50\nmarkers: [{id: 1, size: 0.1, position: [0, 0, 0]}]"
    )
    (folder / "c.yaml").write_text("camera.min_inliers: 25")
    return folder


def visible(folder):
    files = (each.relative_to(folder) for each in folder.rglob("*") if each.is_file())
    shown = (each for each in files if not any(part.startswith(".") for part in each.parts))
    return {each: (folder / each).read_bytes() for each in shown}


def before_each_change(monkeypatch, action):
    """Of a name on the disk."""
    for owner, name in ((os, "replace"), (os, "unlink"), (output_folder, "exchanged")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, **k: action() or real(*a, **k))


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", COMMANDS)
def test_no_ending_but_success_changes_the_output(tmp_path, inputs, monkeypatch, name):
    first, change, mistake = (each.format(i=inputs, o=tmp_path).split() for each in COMMANDS[name])
    robust_pose(*first)
    earlier = visible(tmp_path)

    if name != "batch":  # Its table is the place where it tells of failures.
        robust_pose(*first, *mistake, status=2)
    with disk_that_fills(100):
        robust_pose(*first, *change, status=2)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", interrupt)
        assert run([*first, *change]) in (1, 130)  # By typer's release.
    assert visible(tmp_path) == earlier
    assert not [each for each in tmp_path.rglob(".*") if ".part" in each.name]

    # A kill leaves whatever is on the disk at that moment.
    moments = []
    before_each_change(monkeypatch, lambda: moments.append(visible(tmp_path)))
    robust_pose(*first, *change)
    later = visible(tmp_path)
    assert moments[0] == earlier
    for moment in moments:
        assert all(moment.get(each) in (earlier[each], later.get(each)) for each in earlier)
        assert name != "replay" or moment in (earlier, later)


@pytest.mark.parametrize("failing", range(1, 6))
def test_a_folder_that_cannot_be_swapped_goes_back_from_any_step(
    tmp_path, inputs, monkeypatch, failing
):
    monkeypatch.chdir(tmp_path)
    robust_pose("replay", inputs / "flight", "-o", ".", "--smooth")
    earlier, real, calls = visible(Path()), os.replace, []

    def replace(*paths):
        calls.append(paths)
        if len(calls) == failing:
            raise OSError(28, "No space left on device")
        real(*paths)

    monkeypatch.setattr(os, "replace", replace)
    robust_pose("replay", inputs / "flight", "-o", ".", "--without", "imu", status=2)
    assert visible(Path()) == earlier
    assert output_folder.is_intact(Path())


def test_a_replay_of_which_no_message_is_usable_keeps_the_results(tmp_path, inputs):
    arguments = "replay", inputs / "survey", "--map", inputs / "scan.ply", "-o", tmp_path
    robust_pose(*arguments)
    earlier = visible(tmp_path)
    assert "no message could be used" in robust_pose(*arguments, "--body-frame", "x", status=2).err
    assert visible(tmp_path) == earlier


@contextmanager
def started(*arguments, until, prelude="pass"):
    """The command in a process of its own, frozen as soon as `until(process)` holds."""
    code = f"{prelude}\nfrom robust_pose_ros.cli.main import main\nmain()"
    with subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not until(process):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def resumed(process, *numbers):
    """Its status and its stderr, after those signals."""
    for number in (*numbers, signal.SIGCONT):
        process.send_signal(number)
    said = process.communicate()[1]
    return process.returncode, said


def leftovers(folder):
    return sorted(each for name in (".part-*", ".robust-pose-lock") for each in folder.rglob(name))


def sending_in(function, number):
    """Code by which a process sends itself a signal when it first enters a function so named."""
    return (
        "import signal, sys\n"
        "def watch(frame, event, argument):\n"
        f"    if frame.f_code.co_name == {function!r}:\n"
        f"        sys.setprofile(None), signal.raise_signal({int(number)})\n"
        "sys.setprofile(watch)"
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_real_signal_in_the_middle_of_a_replay(tmp_path, inputs, number):
    folder, bag = tmp_path / "result", write_bag(tmp_path / "long", cruise())
    robust_pose("replay", inputs / "flight", "-o", folder)
    earlier = visible(folder)
    with started(
        "replay", bag, "-o", folder, until=lambda _: list(folder.glob(".part-*/fused.tum"))
    ) as process:
        status, said = resumed(process, number)
    assert (visible(folder), "Traceback" in said) == (earlier, False)
    is_killed = number == signal.SIGKILL
    assert (status, bool(leftovers(tmp_path))) == (
        (-9, True) if is_killed else (128 + number, False)
    )
    robust_pose("replay", inputs / "flight", "-o", folder)
    assert not leftovers(tmp_path)


@pytest.mark.parametrize(
    ("function", "number"),
    [
        ("Typer", signal.SIGINT),  # While the command line's library is imported.
        ("_raw_object_cache_getbuffer", signal.SIGINT),  # LLVM calls it as it loads a kernel.
        ("_numba_unpickle", signal.SIGINT),  # A kernel calls it as it returns.
        ("_numba_unpickle", signal.SIGTERM),
    ],
)
def test_a_signal_is_quiet_wherever_it_lands(tmp_path, inputs, function, number):
    arguments = "replay", inputs / "flight", "-o", tmp_path / "result"
    with started(*arguments, until=bool, prelude=sending_in(function, number)) as process:
        status, said = resumed(process)
    assert (status, "Traceback" in said, "error" in said) == (128 + number, False, False), said
    assert not leftovers(tmp_path)


def test_a_second_command_is_told_that_another_writes_there(tmp_path, inputs):
    folder, flight = tmp_path / "result", inputs / "flight"
    with started(
        "replay",
        flight,
        "-o",
        folder,
        until=lambda _: any(map(Path.is_dir, folder.glob(".part-*"))),
    ) as first:
        drafts = leftovers(tmp_path)
        for second in (["replay", flight], ["batch", flight], ["demo"]):
            told = refusal(*second, "-o", folder)
            assert told.startswith(f"error: {folder}: another robust-pose command is writing there")
        robust_pose("sheet", inputs / "layout.yaml", "-o", folder / "a.pdf")
        assert leftovers(tmp_path) == drafts
        assert resumed(first)[0] == 0
    assert output_folder.is_intact(folder)
    assert not leftovers(tmp_path)


@pytest.mark.parametrize(
    ("name", "function"),
    [("replay", "exchanged"), ("map build", "_keep"), ("map export", "flush")],
)
def test_the_next_run_clears_what_a_kill_left_and_no_more(tmp_path, inputs, name, function):
    command = COMMANDS[name][0].format(i=inputs, o=tmp_path).split()
    robust_pose(*command)
    with started(*command, until=bool, prelude=sending_in(function, signal.SIGKILL)) as process:
        assert resumed(process)[0] == -9
    assert leftovers(tmp_path)
    (tmp_path / "result").mkdir(exist_ok=True)
    mine = [tmp_path / each / ".part-0123456789ab" for each in ("", "result")]
    for each in mine:
        each.write_text("mine")
    robust_pose(*command)
    assert leftovers(tmp_path) == mine
