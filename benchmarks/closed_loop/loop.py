"""Sensors, our pipeline, the bridge, the autopilot and the airframe, in simulated time."""

import heapq
import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params

from benchmarks.closed_loop.sortie import PAD, SCENE, half_map, setpoints
from benchmarks.closed_loop.vehicle import STEP_NS, STEP_S, Airframe, Autopilot
from robust_pose_ros.autopilot.px4 import vehicle_odometry
from robust_pose_ros.autopilot.relay import Relay
from robust_pose_ros.config import Config
from robust_pose_ros.fusion import State
from robust_pose_ros.fusion.status import IMU
from robust_pose_ros.pipeline.local import Pipeline, Source
from robust_pose_ros.tools.simulation.flight import START_NS

_IMAGE_DELAY_NS, _IMU_DELAY_NS, _LINK_DELAY_NS = 60_000_000, 5_000_000, 20_000_000
_STEPS_A_SENDING, _STEPS_A_STATE = 5, 20  # At 40 and 10 Hz, as the nodes have them.
_RESET_AFTER_S = 0.5  # Into that leg, so that the vehicle is moving.


class Flown(NamedTuple):
    """A row for each step."""

    legs: np.ndarray
    wanted: np.ndarray
    positions: np.ndarray
    states: np.ndarray  # The fuser's.
    jumps: int = 0

    def errors_m(self, *legs, beside=None):
        """From the setpoint, or from another flight of the same legs."""
        apart = self.positions - (self.wanted if beside is None else beside.positions)
        return np.linalg.norm(apart[np.isin(self.legs, legs)], axis=1)


class Avionics:
    """All between the sensors and the controller."""

    def __init__(self, camera, rate_hz, mode):
        config = Config().changed({"autopilot.mode": mode})
        self._camera, self._steps_a_frame = camera, round(1 / rate_hz / STEP_S)
        self.pipeline, self.relay = Pipeline(config, half_map(camera)), Relay(config.autopilot)
        self.pipeline.add_source(Source("camera", "image"))
        self.pipeline.backend.on_step = self._on_step
        self.autopilot, self.state = Autopilot(), State.STARTING
        self._due, self._order = [], itertools.count()

    def sense(self, step, T_map_body, imu, is_dark):
        now_ns = START_NS + step * STEP_NS
        if step % self._steps_a_frame == 0:
            picture = self._camera.image(SCENE, T_map_body, now_ns)
            picture = replace(picture, image=picture.image * (not is_dark))
            self._later(now_ns + _IMAGE_DELAY_NS, partial(self._see, picture))
        self._later(imu.stamp_ns + _IMU_DELAY_NS, partial(self.pipeline.add, IMU, imu))
        self.autopilot.add_imu(imu)
        while self._due and self._due[0][0] <= now_ns + STEP_NS:
            self.pipeline.arrival_ns, _, work = heapq.heappop(self._due)
            work()
        if step % _STEPS_A_STATE == 0:
            self.state = self.pipeline.backend.fuser.state()
            self.relay.set_on_odometry(self.state is State.ODOMETRY, now_ns)
        if step % _STEPS_A_SENDING == 0:
            self._send(now_ns + STEP_NS)

    def _later(self, due_ns, work):
        heapq.heappush(self._due, (due_ns, next(self._order), work))

    def _see(self, picture):
        if self.pipeline.admit("camera", picture.stamp_ns).is_taken:
            self.pipeline.add_frame("camera", picture)

    def _on_step(self, source, record, step):
        if step.estimate:
            self.relay.count_resets(self.pipeline.backend.fuser.resets)
            self.relay.add(step.estimate, self.pipeline.arrival_ns)

    def _send(self, now_ns):
        if estimate := self.relay.next(now_ns):
            receive = partial(self.autopilot.add_mavros, estimate)
            if self.relay.parameters.mode == "px4":
                fields = vehicle_odometry(estimate, now_ns, self.relay.jumps, False)
                receive = partial(self.autopilot.add_px4, fields)
            self._later(now_ns + _LINK_DELAY_NS, receive)


def fly(legs, avionics=None, seed=0):
    """With no avionics, it flies on the truth."""
    airframe, controller, rows = Airframe(PAD[:3], seed), SE3Control(quad_params), []
    for step, (leg, time_s, wanted) in enumerate(setpoints(legs, STEP_S)):
        believed = avionics.autopilot.state if avionics else airframe.state
        assert believed or leg == "on the pad", "there is no pose to take off on"
        control = leg != "on the pad" and controller.update(time_s, believed, wanted)
        T_map_body = airframe.T_map_body
        imu = airframe.step(control, START_NS + step * STEP_NS)
        if avionics:
            if leg == "reset" and abs(time_s - _RESET_AFTER_S) < STEP_S / 2:
                avionics.pipeline.backend.reset()
            avionics.sense(step, T_map_body, imu, is_dark=leg == "blackout")
        rows.append((leg, wanted["x"], T_map_body[:3, 3], avionics.state.value if avionics else ""))
    return Flown(*map(np.array, zip(*rows, strict=True)), avionics.relay.jumps if avionics else 0)
