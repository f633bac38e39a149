"""Every warning and error that diagnostics can give. The manual's table is made from this one."""

from collections.abc import Mapping
from typing import NamedTuple

from robust_pose_ros.io.messages.outgoing import Health

OK, WARN, ERROR = range(3)
RATE_BY_STAMPS = "rate by stamps (Hz)"


class Problem(NamedTuple):
    level: int
    meaning: str
    remedy: str


# fmt: off
PROBLEMS = {
    # Of any input.
    "no_input": Problem(
        ERROR, "The node's main input is silent.",
        "Check the driver, the remapping and the link. Large messages need the Fast DDS profile."),
    "input_silent": Problem(
        WARN, "The IMU, or a source that the fuser has heard before, is silent.",
        "Check that node and the link. With no IMU the fuser assumes constant velocity."),
    "bad_input": Problem(
        ERROR, "A message cannot be decoded, or a fix is not in the map's frame.",
        "Mend the driver, or have it publish a supported encoding. Check `map_frame`."),
    "bad_stamp": Problem(
        WARN, "A stamp was zero, repeated, backwards or far ahead, and its message was dropped.",
        "Stamp at capture, on the other sensors' clock. Run one publisher on the topic."),
    "clock_went_back": Problem(
        WARN, "Stamps jumped back, so localization began again.",
        "Expected when a bag loops. In flight, let time synchronization slew and not step."),
    "clock_offset": Problem(
        WARN, "Stamps are over 2 s from the node's clock. The node works on the stamps.",
        "Play a bag with `--clock` and set `use_sim_time`; or synchronize the clocks."),
    "falling_behind": Problem(
        WARN, "Over a tenth of the frames were dropped for a newer one.",
        "Lower the sensor's rate or resolution, or free a core."),
    "no_point_times": Problem(
        WARN, "The cloud has no time for each point, so scans are not deskewed. Said once.",
        "Have the lidar's driver publish its time field."),
    "internal_error": Problem(
        ERROR, "A message raised an exception, and was lost. The fuser keeps its pose.",
        "Report the traceback in the node's log."),
    "journal_ended": Problem(
        WARN, "The node records no more of its inputs. What it has recorded can be replayed.",
        "Raise `record.max_mb`, or give `record.folder` a larger or faster disk."),
    # Of a localizer.
    "no_calibration": Problem(
        ERROR, "The `camera_info` is missing, empty, or not of this image.",
        "Calibrate the camera, and remap `camera_info` to its topic."),
    "no_transform": Problem(
        ERROR, "TF does not join the message's frame to the body.",
        "Publish it on `/tf_static`, or set the sensor's `mount`."),
    "repeated": Problem(
        WARN, "Most samples are the last one again, under a new stamp, and are not used.",
        "Have the driver publish no faster than the sensor runs."),
    "frozen": Problem(
        ERROR, "A camera, lidar or IMU has repeated one sample for 0.25 s. It counts as silent.",
        "Check its cable, its power and its driver."),
    "too_little_data": Problem(
        WARN, "The frame is too dark, blurred or bare, or the scan is nearly empty.",
        "Check the exposure and the lens, or what blocks the lidar."),
    "searching": Problem(
        WARN, "The frame needs a search of the map, but it came during the last one.",
        "Wait a few frames. If it lasts, free a core."),
    "not_in_map": Problem(
        WARN, "Nothing in the map matches the view.",
        "Check that it is the right map, and survey this place."),
    "ambiguous": Problem(
        WARN, "Two poses fit equally well.",
        "Move or turn towards something distinctive. A cloud also takes an initial pose."),
    "poor_fit": Problem(
        WARN, "The best pose explains too little of the data.",
        "Check the calibration. Survey again if the place has changed."),
    "weak_geometry": Problem(
        WARN, "The pose would rest on too few points, or is too uncertain.",
        "Fly nearer to what was surveyed, or add markers."),
    "wrong_mount": Problem(
        ERROR, "The scan fits the map only with the vehicle on its side or its back.",
        "Mend the sensor's mount in TF or in its `mount`, or run `robust-pose calibrate`."),
    "unconstrained": Problem(
        WARN, "Fixes say little or nothing along the named directions, as in a corridor.",
        "Add a source that measures them, or pass through before the fuser is lost."),
    # Of the fuser.
    "starting": Problem(
        WARN, "There is no pose yet.", "See the localizers' diagnostics, and `fixes.topics`."),
    "odometry": Problem(
        WARN, "No fix has been used lately, so odometry carries the pose, and it drifts.",
        "Expected off the map. Otherwise see the localizers' diagnostics."),
    "coasting": Problem(
        WARN, "Neither a fix nor odometry has been used lately, and the pose grows less certain.",
        "See the localizers' diagnostics."),
    "lost": Problem(
        ERROR, "The pose is past `fuser.max_position_sigma_m` or `fuser.max_rotation_sigma_deg`, "
        "so none is given.",
        "Take manual control. It recovers unaided when fixes return and agree."),
    "reset": Problem(
        WARN, "The pose was allowed to jump to fixes that agreed with each other.",
        "If it repeats, check the mounts, the clocks and the map."),
    "rejected": Problem(
        WARN, "Most of this source's fixes are outside the gate.",
        "Check its frame, mount, stamps and covariance."),
    "outvoted": Problem(
        WARN, "This source disagrees with the others and is left out until it agrees.",
        "Check it for drift, and that it is in the same map."),
    "disputed": Problem(
        WARN, "Sources disagree with no majority, so the covariance is widened to cover them.",
        "Mend or remove the wrong one, or name the right one in `fuser.preferred_sources`."),
    "incomplete": Problem(
        WARN, "The fixes leave the attitude unknown, so the fuser cannot start from them.",
        "Give an initial pose, or add a source that measures yaw."),
    "too_late": Problem(
        WARN, "Messages arrive more than `fuser.max_delay_s` behind the other inputs.",
        "Check the link and the source's clock, or raise that parameter."),
    "bad_values": Problem(
        WARN, "A message holds numbers that mean nothing, and was dropped.", "Mend its publisher."),
    "not_in_m_s2": Problem(
        ERROR, "The accelerometer does not average about 9.8 m/s², so the IMU is not used.",
        "For an IMU in g, set `fuser.acceleration_scale` to 9.80665. Gravity must not be removed."),
    "imu_distrusted": Problem(
        ERROR, "The IMU contradicts the fixes, and is left out until it agrees again.",
        "See the task `set-up`. If that names nothing, isolate the IMU from vibration and knocks."),
    "left_out": Problem(
        ERROR, "The IMU and a source contradict each other, so this one is not used.",
        "See the task `set-up`."),
    "no_odom": Problem(
        ERROR, "The body has no recent transform to `odom`, so `map → odom` is not published.",
        "Start the odometry, or set `output.tf` to `map_to_base`."),
    # Of the set-up. Each comes with its topic, and the value that would fit.
    "imu_unit": Problem(
        ERROR, "The gyroscope or the accelerometer is in another unit, so the IMU is not used.",
        "Mend the driver, or set `fuser.gyroscope_scale` or `fuser.acceleration_scale`."),
    "imu_scale": Problem(
        ERROR, "Likewise, by a factor that is no known unit.",
        "Check the range that the driver assumes, or set those parameters."),
    "imu_sign": Problem(
        ERROR, "An axis of the IMU is negated, so it is not used.",
        "Mend the driver, or set `fuser.gyroscope_signs` or `fuser.accelerometer_signs`."),
    "imu_clips": Problem(
        WARN, "The IMU reaches the end of its range. It is trusted less, and bridges no outage.",
        "Raise its range, or isolate it from vibration."),
    "imu_misfit": Problem(
        ERROR, "Nothing makes the IMU fit the motion of the fixes, so it is not used.",
        "Check the order of its axes, the clocks, and that the map is in metres with z up."),
    "half_imu": Problem(
        ERROR, "The IMU's topic holds only a gyroscope, or only an accelerometer.",
        "Give the halves as `gyro` and `accel`, or have the driver unite them."),
    "mount_off": Problem(
        WARN, "A mount is from 2° to 12° off, which is corrected in flight.",
        "Run `robust-pose calibrate`, so that the first seconds are right too."),
    "mount_turned": Problem(
        ERROR, "A mount is over 12° off. Only outside poses, or sources that agree, carry on.",
        "Run `robust-pose calibrate`, or set the mount that the finding gives."),
    "not_optical": Problem(
        WARN, "By its mount a camera looks straight up, as one does whose frame is not optical.",
        "Add a roll of -90° and a yaw of -90° to its mount."),
    "mounts_differ": Problem(
        ERROR, "Two localizers put the body far apart.",
        "Check both mounts, and that both maps are in one frame."),
    "upside_down": Problem(
        ERROR, "By the stated mounts, the vehicle is on its back.",
        "The body's frame must be forward, left, up."),
    "clock_apart": Problem(
        WARN, "An input's clock is over 10 ms from the others'. Up to 1 s is corrected in flight.",
        "Stamp all on one clock, or set its `clock_offset_s`."),
    "another_epoch": Problem(
        WARN, "An input counts time from another start, so its messages are timed by arrival.",
        "Have its driver stamp with ROS time."),
    "foreign_frame": Problem(
        ERROR, "An outside pose is far from the others, as if in a frame of its own.",
        "Give that frame its own name, and tie it to the map on `/tf_static`."),
    "unverified": Problem(
        WARN, "An outside pose has yet to agree with a localizer, so it is not used.",
        "Fly where the map is in view, or name it in `fuser.preferred_sources`."),
    # Of the autopilot bridge.
    "no_autopilot": Problem(
        WARN, "Nothing subscribes to the bridge's output.",
        "Start MAVROS or the uXRCE-DDS agent, and check the namespace."),
    "no_clock": Problem(
        ERROR, "`use_sim_time` is set but nothing publishes `/clock`, so nothing is sent.",
        "Publish `/clock`, or unset `use_sim_time`."),
    "wrong_clock": Problem(
        ERROR, "The poses' stamps are too far from the bridge's clock for an autopilot to fuse.",
        "Have every driver stamp with ROS time. For a bag or a simulator, set `use_sim_time`."),
    "too_slow": Problem(
        WARN, "Poses go out 0.2 s or more apart, so PX4 would not start to fuse them.",
        "Raise `autopilot.rate_hz`, or free a core."),
    "unknown_frames": Problem(
        ERROR, "MAVROS has other frame names and would send garbage, so nothing is sent.",
        "Set `autopilot.odom_frame_id` and `autopilot.base_link_frame_id` as MAVROS has them."),
    "jump": Problem(
        WARN, "The pose jumped. PX4 was told so; from MAVROS it was hidden.",
        "See the fuser's diagnostics."),
    "offset": Problem(
        WARN, "A hidden jump has left the autopilot's frame shifted from the map.",
        "Apply `~/offset` to setpoints, or land and call `~/realign`."),
}
# fmt: on


def health(
    task: str, problems: Mapping[str, str], fine: str, values: Mapping[str, float | str]
) -> Health:
    """A line of diagnostics, led by the gravest of `problems`, which holds details by name."""
    if not problems:
        return Health(task, OK, fine, values)
    worst, *others = sorted(problems, key=lambda name: -PROBLEMS[name].level)
    texts = {name: detail or PROBLEMS[name].meaning for name, detail in problems.items()}
    values = {**values, **{name: texts[name] for name in others}}
    return Health(task, PROBLEMS[worst].level, f"{worst}: {texts[worst]}", values)
