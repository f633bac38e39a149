"""Replays the journals that nodes wrote, and so gives the poses that they gave."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from robust_pose_ros.config import Config
from robust_pose_ros.core.errors import InputError
from robust_pose_ros.core.findings import Finding
from robust_pose_ros.core.progress import Progress
from robust_pose_ros.core.records import Fix, Refusal
from robust_pose_ros.core.version import __version__
from robust_pose_ros.fusion import Fuser, Step
from robust_pose_ros.fusion.status import IMU, OF_ODOMETRY, Status
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.maps.file import open_maps
from robust_pose_ros.pipeline.backend import Backend, Input
from robust_pose_ros.pipeline.frontend import FRONTENDS
from robust_pose_ros.pipeline.journal import BACKEND, Entry, Journaled, read_journal
from robust_pose_ros.pipeline.local import Source
from robust_pose_ros.tools.replay.inputs import Inputs
from robust_pose_ros.tools.replay.job import Job
from robust_pose_ros.tools.replay.log import FlightLog
from robust_pose_ros.tools.replay.summary import summarize
from robust_pose_ros.tools.replay.writer import ResultWriter


class _Journal(NamedTuple):
    path: Path
    kind: str  # `BACKEND`, or a kind of frontend.
    node: str
    config: Config
    entries: Iterator[Entry]


def replay_journals(
    job: Job, paths: list[Path], folder: Path, progress: Progress
) -> dict[str, Any]:
    """Writes the results to `folder`, and returns their summary. Each node is replayed alone."""
    if any(value for name, value in vars(job).items() if name not in ("flight", "maps", "smooth")):
        raise InputError(
            f"{job.flight}: a journal is replayed as it was flown, so it takes no option but "
            "--map and --smooth"
        )
    warnings: list[str] = []
    journals = sorted((_opened(path, warnings) for path in paths), key=lambda j: j.kind != BACKEND)
    kinds = {each.kind for each in journals} - {BACKEND}
    with ResultWriter(folder, [*sorted(kinds), "fused", *["smoothed"] * job.smooth]) as writer:
        player = _JournalPlayer(job, FlightLog(writer), warnings)
        for done, journal in enumerate(journals):
            progress("replaying journals", done, len(journals))
            player.play(journal)
        progress("replaying journals", len(journals), len(journals))
        summary = player.finish(journals[0].config)
        writer.write_summary(summary)
    return summary


def _opened(path: Path, warnings: list[str]) -> _Journal:
    entries = read_journal(path, warnings.append)
    match next(entries, None):
        case Entry("open", (str(version), str(kind), str(node), Config() as config)) if (
            kind == BACKEND or kind in FRONTENDS
        ):
            if version != __version__:
                warnings.append(f"{path}: release {version} wrote it, so the poses may differ")
            return _Journal(path, kind, node, config, entries)
    raise InputError(f"{path}: it does not say which node wrote it")


class _JournalPlayer:
    """Plays journals into one log. Give it the fuser's first, so that fixes get their verdicts."""

    def __init__(self, job: Job, log: FlightLog, warnings: list[str]) -> None:
        self._job, self._log, self._warnings = job, log, warnings
        self._status: Status = Fuser().status()
        self._topics: dict[str, str] = {}  # Of the sensors, by the fuser's names for its sources.
        self._verdicts: dict[str, dict[int, str]] = defaultdict(dict)  # By those, then by stamp.
        self._sources: dict[str, Source] = {}  # By node.
        self._findings: list[Finding] = []
        self._map_points: dict[str, Any] = {}

    def play(self, journal: _Journal) -> None:
        (self._play_backend if journal.kind == BACKEND else self._play_frontend)(journal)

    def finish(self, config: Config) -> dict[str, Any]:
        """The summary, in which the fuser's counts go by the sources' names in the results."""
        self._log.finish()
        self._log.writer.write_map_preview(list(self._map_points.values()))
        names = {self._name_in_fuser(each.topic): each.name for each in self._sources.values()}
        names |= {theirs + OF_ODOMETRY: ours + OF_ODOMETRY for theirs, ours in names.items()}
        counts = {names.get(name, name): each for name, each in self._status.counts.items()}
        status = replace(self._status, counts=counts)
        imus = [self._topics[IMU]] if IMU in self._topics else []
        others = {name.removesuffix(OF_ODOMETRY) for name in self._status.counts} - {IMU, *names}
        sources, common = list(self._sources.values()), config.common
        inputs = Inputs(sources, imus, sorted(others), [], common.map_frame)
        findings = [*self._findings, *status.findings]
        return summarize(
            self._job, inputs, common.base_frame, {}, self._log, status, findings, self._warnings
        )

    def _play_backend(self, journal: _Journal) -> None:
        backend, log = Backend(journal.config, self._job.smooth), self._log

        def on_step(source: str, record: Input, step: Step) -> None:
            log.add_step(record, step)
            if isinstance(record, Fix) and source in backend.roles:
                self._verdicts[source][record.stamp_ns] = step.verdict.value
            elif isinstance(record, Fix):
                log.add_result(source, record, step.verdict.value)
            if log.is_state_due(backend.fuser.now_ns):
                log.add_state(backend.fuser.now_ns, backend.fuser.state())

        backend.on_step = on_step
        for entry in journal.entries:
            self._repeat(backend, entry, journal)
        for estimate in backend.fuser.smoothed() if self._job.smooth else ():
            log.writer.add_pose("smoothed", estimate)
        self._status = backend.fuser.status(whole_flight=True)
        self._topics |= {name: role.topic for name, role in backend.roles.items()}

    def _play_frontend(self, journal: _Journal) -> None:
        self._job = replace(self._job, maps=self._job.maps or journal.config.common.map_paths)
        frontend = FRONTENDS[journal.kind](journal.config, open_maps(self._job.maps))
        self._map_points[journal.kind] = frontend.localizer.map_points()
        alike = sum(each.kind == journal.kind for each in self._sources.values())
        name = f"{journal.kind}_{alike + 1}" if alike else journal.kind
        name = self._sources.get(journal.node, Source(name, "")).name
        for entry in journal.entries:
            for output in self._repeat(frontend, entry, journal):
                if isinstance(output, Fix | Refusal):
                    verdicts = self._verdicts[self._name_in_fuser(frontend.topic)]
                    self._log.add_result(name, output, verdicts.get(output.stamp_ns, ""))
        self._sources[journal.node] = Source(name, frontend.topic or journal.node)
        self._findings += frontend.findings(whole_flight=True)

    def _name_in_fuser(self, topic: str) -> str:
        return next((name for name, each in self._topics.items() if each == topic), "")

    def _repeat(self, target: Journaled, entry: Entry, journal: _Journal) -> list[Any]:
        """What the call yields, if anything. As in the node, an error loses only that input."""
        outputs: list[Any] = []
        try:
            if isinstance(answer := target.repeat(entry), Iterator):
                outputs.extend(answer)
        except SampleError:
            pass
        except Exception as error:
            text = f"{journal.path}: an input raised {type(error).__name__}: {error}"
            self._warnings += [text] * (text not in self._warnings)
        return outputs
