"""Which of a survey's messages have a pose, and what it is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robust_pose_ros.core.arrays import Floats, Ints, Mask, nearest_rows
from robust_pose_ros.io.messages.errors import SampleError
from robust_pose_ros.io.recordings.reader import RecordedMessage, SampleReader
from robust_pose_ros.io.recordings.sensors import Sensors
from robust_pose_ros.io.recordings.trajectories.trajectory import SHORT_GAP_NS, Trajectory

SAME_SHUTTER_NS = 10_000_000


@dataclass
class _Plan:
    stamps_ns: Ints  # Of the topic's messages, rising.
    pose_stamps_ns: Ints
    posed: Mask


class PosedSurvey:
    """A survey's messages with their poses. Stamps that do not fit are refused at once."""

    def __init__(
        self,
        sensors: Sensors,
        poses: Trajectory,
        cameras: list[str],
        others: list[str],
        gaps_told: bool = False,
    ) -> None:
        self.sensors, self.poses, self.cameras = sensors, poses, cameras
        self._gaps_told = gaps_told
        self._reader = SampleReader(sensors)
        stamps: dict[str, list[int]] = {topic: [] for topic in cameras + others}
        for topic, _, message in sensors.recording.messages(stamps):
            stamps[topic].append(sensors.stamp(topic, message))
        self._plans: dict[str, _Plan] = {}
        for topic, each in stamps.items():
            stamps_ns = np.unique(np.array(each, np.int64))
            self._plans[topic] = self._plan(
                topic, stamps_ns, cameras[0] if topic in cameras else topic
            )
        if not any(plan.posed.any() for plan in self._plans.values()):
            topic = next(iter(stamps))
            raise poses.no_overlap(self._plans[topic].stamps_ns, f"the survey's {topic}")

    def stamps_ns(self, topic: str) -> Ints:
        """The stamps of the topic's messages that have a pose."""
        plan = self._plans[topic]
        return plan.stamps_ns[plan.posed]

    @property
    def failures(self) -> list[str]:
        """Why messages gave no sample."""
        return list(self._reader.problems.values())

    def messages(self, topics: list[str], all_sampled: bool = True) -> Iterator[RecordedMessage]:
        """The topics' messages that have a pose, without those that repeat a stamp."""
        waiting = {topic: set(self.stamps_ns(topic).tolist()) for topic in topics}
        for each in self._reader.messages(topics, topics if all_sampled else ()):
            if each.stamp_ns in waiting[each.topic]:
                waiting[each.topic].remove(each.stamp_ns)
                yield each

    def posed_sample(self, recorded: RecordedMessage) -> tuple[Any, Floats] | None:
        """The sample and `T_map_body`; None, with the cause noted, for a bad message."""
        try:
            (sample,) = self._reader.decode(recorded)
        except SampleError:
            return None
        plan = self._plans[recorded.topic]
        stamp_ns = int(plan.pose_stamps_ns[np.searchsorted(plan.stamps_ns, sample.stamp_ns)])
        return replace(sample, stamp_ns=stamp_ns), self.poses.at([stamp_ns])[0]

    def pose_at(self, stamp_ns: int) -> Floats | None:
        """The pose at a stamp; None where the poses are too sparse to deskew a sweep."""
        return (
            self.poses.at([stamp_ns])[0] if self.poses.covers([stamp_ns], SHORT_GAP_NS)[0] else None
        )

    def path(self) -> Trajectory:
        """The body's trajectory, at every message that has a pose."""
        each = [plan.pose_stamps_ns[plan.posed] for plan in self._plans.values()]
        stamps_ns = np.unique(np.concatenate(each))
        return Trajectory(self.poses.source, stamps_ns, self.poses.at(stamps_ns))

    def warnings(self) -> list[str]:
        found = [f"some messages were left out. {failure}" for failure in self.failures]
        for topic, plan in self._plans.items():
            count = self.sensors.recording.topics[topic].count
            if repeated := count - (plan.stamps_ns > 0).sum():
                found.append(f"{topic}: {repeated} of {count} messages have no stamp of their own")
            unposed = (~plan.posed & (plan.stamps_ns > 0)).sum()
            if unposed > 0.02 * count and not self._gaps_told:
                found.append(
                    f"{topic}: {unposed} of {count} messages have no pose near their stamp"
                )
        return found

    def _plan(self, topic: str, stamps_ns: Ints, leader: str) -> _Plan:
        pose_stamps_ns = stamps_ns
        if leader != topic and len(self._plans[leader].stamps_ns):
            # Drivers stamp the two pictures of one shutter a little apart.
            leader_ns = self._plans[leader].stamps_ns
            leader_ns = leader_ns[nearest_rows(leader_ns, stamps_ns)]
            together = np.abs(leader_ns - stamps_ns) <= SAME_SHUTTER_NS
            pose_stamps_ns = np.where(together, leader_ns, stamps_ns)
        # Between sparse poses the path is a guess, which is made only if little else is left.
        posed = self.poses.covers(pose_stamps_ns, SHORT_GAP_NS)
        loosely = self.poses.covers(pose_stamps_ns, self.poses.usual_gap_ns)
        if 2 * posed.sum() < min(loosely.sum(), len(self.poses)):
            posed = loosely
            self.sensors.recording.warn(
                f"{self.poses.source}: the poses are far apart and not at the stamps of {topic}, "
                "so the map is only as good as straight lines between them"
            )
        return _Plan(stamps_ns, pose_stamps_ns, posed & (stamps_ns > 0))
