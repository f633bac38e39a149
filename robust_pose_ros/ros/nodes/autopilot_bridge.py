"""The node that passes the fuser's output to PX4, directly or through MAVROS, or to ArduPilot."""

import math
import time
from typing import Any

from std_srvs.srv import Trigger

from robust_pose_ros.autopilot.fitness import Fitness
from robust_pose_ros.autopilot.px4 import vehicle_odometry
from robust_pose_ros.autopilot.relay import Relay
from robust_pose_ros.fusion.status import State
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.errors import SampleError, blaming
from robust_pose_ros.io.messages.fields import frame_of, stamp_of
from robust_pose_ros.io.messages.outgoing import Composer, Health
from robust_pose_ros.io.messages.poses import decode_estimate
from robust_pose_ros.io.messages.stamps import StampGuard, StampOrder
from robust_pose_ros.ros.nodes.base import PoseNode
from robust_pose_ros.ros.nodes.dialect import message_type
from robust_pose_ros.ros.nodes.monitor import InputMonitor
from robust_pose_ros.ros.telemetry.outlet import (
    FIX,
    ODOMETRY,
    POSE,
    RESETS,
    SEGMENTS,
    STATE,
    TF,
    Topic,
)
from robust_pose_ros.ros.telemetry.problems import health

_TARGETS = {
    "px4": Topic("in/vehicle_visual_odometry", "px4_msgs/VehicleOdometry", reliable=False),
    "mavros": Topic("odometry/out", ODOMETRY.type_name),
    "mavros_pose": Topic("vision_pose/pose_cov", FIX.type_name),
}
_OFFSET = Topic("~/offset", POSE.type_name, latched=True)


class AutopilotBridgeNode(PoseNode):
    def __init__(self) -> None:
        super().__init__("autopilot_bridge", "autopilot")
        parameters = self.config.autopilot
        self._relay, self._fitness = Relay(parameters), Fitness(parameters)
        usual = "fmu" if parameters.mode == "px4" else "mavros"
        self._autopilot = self.resolve_topic_name(parameters.namespace.rstrip("/") or usual)
        target = _TARGETS[parameters.mode]
        self._target = target._replace(name=f"{self._autopilot}/{target.name}")
        frames = parameters.odom_frame_id, parameters.base_link_frame_id
        self._for_mavros = Composer(self.compose.dialect, *frames)
        self._monitor = InputMonitor("odometry", self.resolve_topic_name("pose_fuser/odometry"))
        self._guard = StampGuard(self._monitor.topic)
        self._shown_offset: list[list[float]] = []
        self._has_segments = False
        self._sent = self._reported_jumps = 0
        self.advertise(self._target, _OFFSET)
        self.listen("pose_fuser/state", STATE.type_name, self._on_state, "latched", 1)
        segments = SEGMENTS.name.replace(ODOMETRY.name, self._monitor.topic)
        self.listen(segments, SEGMENTS.type_name, self._on_segment, "best_effort", 1)
        # These serve a source that has no segments. A reset is first, to be heard before its pose.
        self._unordered = [
            self.listen("pose_fuser/resets", RESETS.type_name, self._on_resets, "latched", 1),
            self.listen(self._monitor.topic, ODOMETRY.type_name, self._on_pose, "best_effort", 1),
        ]
        if parameters.mode == "mavros":
            self.listen("/tf_static", TF.type_name, self._on_frames, "latched", 100)
        self.create_service(Trigger, "~/realign", self._on_realign)
        self.every(1 / parameters.rate_hz, self._send_next, steady=False)

    def reconfigure(self) -> None:
        self._relay.parameters = self.config.autopilot

    def work(self) -> bool:
        while self._has_segments and self._unordered:  # So that the fuser need not send both.
            self.destroy_subscription(self._unordered.pop())
        return False

    def healths(self) -> list[Health]:
        relay, problems = self._relay, {}
        silent = self._monitor.silent(self.config.common.input_timeout_s)
        if silent:
            problems["no_input"] = "the fuser gives no pose, so nothing is sent"
        elif not self.now_ns():
            problems["no_clock"] = ""
        problems |= self._fitness.problems()
        if relay.jumps != self._reported_jumps:
            self._reported_jumps, problems["jump"] = relay.jumps, ""
        if (relay.T_shifted_map != se3.rigid()).any():
            problems["offset"] = ""
        if not self.wanted(self._target):
            problems["no_autopilot"] = (
                f"nothing subscribes to {self.resolve_topic_name(self._target.name)}"
            )
        x, y, z = relay.T_autopilot_map[:3, 3].tolist()
        values: dict[str, float | str] = {
            "mode": self.config.autopilot.mode,
            "namespace": self._autopilot,
            "sent": self._sent,
            "jumps": relay.jumps,
            "offset (m)": f"{x:.3f}, {y:.3f}, {z:.3f}",
            "offset yaw (deg)": math.degrees(se3.yaw_of(relay.T_autopilot_map)),
        }
        odometry = self._monitor.health(self.config.common.input_timeout_s, "no_input")
        return [health("autopilot", problems, "sending", values), odometry]

    def _on_segment(self, message: Any) -> None:
        """Takes a pose whose frame is named after the fuser's count of resets."""
        self._relay.count_resets(int(frame_of(message).rpartition("/")[2]))
        if self._has_segments:  # The first may repeat a pose that came the other way.
            self._on_odometry(message)
        self._has_segments = True

    def _on_resets(self, message: Any) -> None:
        if not self._has_segments:
            self._relay.count_resets(message.data)

    def _on_pose(self, message: Any) -> None:
        if not self._has_segments:
            self._on_odometry(message)

    def _on_frames(self, message: Any) -> None:
        self._fitness.static_frames |= {each.child_frame_id for each in message.transforms}

    def _on_state(self, message: Any) -> None:
        self._relay.set_on_odometry(message.data == State.ODOMETRY.value, self.now_ns())

    def _on_odometry(self, message: Any) -> None:
        stamp_ns, now_ns = stamp_of(message), self.now_ns()
        self._monitor.heard(stamp_ns, now_ns)
        if self._guard.check(stamp_ns, time.monotonic_ns()) is StampOrder.DROP:
            self._monitor.note("bad_stamp", self._guard.problem)
            return
        try:
            with blaming(self._monitor.topic):
                self._relay.add(decode_estimate(message), now_ns)
        except SampleError as error:
            self._monitor.note(error.reason.value, str(error))

    def _on_realign(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._relay.realign()
        response.success, response.message = True, "the autopilot's frame is the map's again"
        return response

    def _send_next(self) -> None:
        now_ns, parameters = self.now_ns(), self.config.autopilot
        estimate = self._relay.next(now_ns)
        if estimate is None or self._fitness.unknown_frames():
            return
        if parameters.mode == "px4":
            fields = vehicle_odometry(estimate, now_ns, self._relay.jumps, parameters.map_is_enu)
            message = message_type(self._target.type_name)(**fields)
        elif parameters.mode == "mavros":
            message = self._for_mavros.odometry(estimate)
        else:
            message = self._for_mavros.pose_with_covariance(estimate)
        self.send(self._target, message)
        self._sent += 1
        self._fitness.sent(estimate.stamp_ns, now_ns)
        T_autopilot_map = self._relay.T_autopilot_map
        if T_autopilot_map.tolist() != self._shown_offset:
            self._shown_offset = T_autopilot_map.tolist()
            self.send(_OFFSET, self._for_mavros.pose(estimate.stamp_ns, T_autopilot_map))
