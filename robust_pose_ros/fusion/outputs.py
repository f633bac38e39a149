"""What the fuser gives out: poses in the map whose stamps rise, their jumps, and `odom`."""

from robust_pose_ros.core.records import Estimate
from robust_pose_ros.fusion.odom_frame import OdomFrame
from robust_pose_ros.fusion.state.belief import Belief
from robust_pose_ros.fusion.status import Step, Verdict
from robust_pose_ros.geometry import se3

NOTHING = Step(Verdict.USED)
_SAME_MOMENT_NS = 5_000_000  # Colour and depth of one frame need only one pose of odometry.


class Outputs:
    def __init__(self) -> None:
        self.resets = 0  # How often the pose has been allowed to jump.
        self.imu_poses = 0
        self.newest_ns = 0
        self._generation: int | None = None  # Of the last pose.
        self._odom, self._fixes_followed = OdomFrame(), (0, 0)
        self._bank_followed: object = None  # Every update makes a new one.

    @property
    def has_begun(self) -> bool:
        return self._generation is not None

    def forget_pose(self) -> None:
        self.resets += self.has_begun
        self._generation = None

    def begin_clock_epoch(self) -> None:
        self.newest_ns = 0
        self._odom.begin_clock_epoch()

    def of_filter(self, belief: Belief, estimate: Estimate, by_imu: bool) -> Step:
        self.resets += self._generation not in (None, belief.generation)
        self._generation, self.newest_ns = belief.generation, estimate.stamp_ns
        self.imu_poses += by_imu
        if not self._odom.latest or (belief.is_on_odometry(estimate.stamp_ns) and not by_imu):
            return Step(Verdict.USED, estimate)
        fixes = belief.generation, belief.track.support if belief.track else 0
        corrected, self._fixes_followed = fixes != self._fixes_followed, fixes
        bank = belief.track and belief.track.bank
        updated, self._bank_followed = bank is not self._bank_followed, bank
        local = self._odom.follow(estimate, updated or corrected, corrected)
        return Step(Verdict.USED, estimate, local, self._odom.T_map_odom if local else None)

    def of_increment(
        self, belief: Belief, placed: Estimate | None, hint: Estimate | None, imu_carries: bool
    ) -> Step:
        """What to give out after an odometry's relative pose.

        `placed` is the pose in the map, if there is one. With no IMU to move the body in `odom`,
        the increment itself does.
        """
        if placed and imu_carries and self._odom.latest:
            return NOTHING
        guess, step = placed or hint, NOTHING
        up_body = guess.T_map_body[2, :3] if guess and guess.known_axes[3:5].all() else None
        local = self._odom.reckon(belief.increment, up_body) if belief.increment else None
        if placed and not imu_carries and placed.stamp_ns > self.newest_ns + _SAME_MOMENT_NS:
            step = self.of_filter(belief, placed, by_imu=False)
        if not local:
            return step
        T_map_odom = placed.T_map_body @ se3.inverse(local.T_map_body) if placed else None
        return step._replace(local=local, T_map_odom=T_map_odom)
