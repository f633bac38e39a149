"""Our SIFT, CDR codec and executor, each beside the library that would otherwise do its work."""

import importlib.util
import os
import sys
from functools import partial

import cv2
import numpy as np

from benchmarks.camera_cases import flight_of
from benchmarks.harness import data_folder, in_turn, print_table
from robust_pose_ros.core.records import Estimate
from robust_pose_ros.geometry import se3
from robust_pose_ros.io.messages.fields import pose_matrix, stamp_of, vector_of
from robust_pose_ros.io.messages.outgoing import Composer
from robust_pose_ros.vision.features import equalized, root_sift
from robust_pose_ros.vision.sift import sift

FEATURES, RATIO, RIGHT_PX = 2000, 0.8, 2.0
PICTURE_STEPS = {"euroc_v1_01": 10, "hall": 30, "fountain": 1}
MESSAGES, SUBSCRIPTIONS, TIMER_PERIODS_S = 2000, 14, (1.0, 0.1)


def our_sift(image):
    found = sift(image, FEATURES)
    return found.pixels, found.histograms


def opencv_sift(shrink, sigma_px, image):
    """With our layers and thresholds. OpenCV doubles the picture, which a `shrink` of 2 undoes."""
    if shrink > 1:
        image = cv2.resize(image, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    detector = cv2.SIFT_create(FEATURES, 3, 0.015, 10, sigma_px)
    keypoints, descriptors = detector.detectAndCompute(image, None)
    return (cv2.KeyPoint_convert(keypoints).astype(float) + 0.25) * shrink - 0.5, descriptors


def epipolar_errors_px(features, camera, T_first_second):
    """Of the matches that pass the ratio test: their Sampson distance under the true motion."""
    (pixels_a, descriptors_a), (pixels_b, descriptors_b) = features
    both = (root_sift(each).astype(np.float32) for each in (descriptors_a, descriptors_b))
    nearest = cv2.BFMatcher().knnMatch(*both, k=2)
    clear = [best for best, next_best in nearest if best.distance < RATIO * next_best.distance]
    a = camera.bearings(pixels_a[[each.queryIdx for each in clear]])
    b = camera.bearings(pixels_b[[each.trainIdx for each in clear]])
    a, b = a / a[:, 2:], b / b[:, 2:]
    E = np.cross(T_first_second[:3, 3], T_first_second[:3, :3].T).T
    slopes = np.linalg.norm(np.hstack([(b @ E.T)[:, :2], (a @ E)[:, :2]]), axis=1)
    return camera.K[0, 0] * np.abs(np.sum(a @ E * b, axis=1)) / slopes


def sift_rows(case, step):
    detectors = {
        "ours": our_sift,
        "OpenCV": partial(opencv_sift, 1, 1.6),
        "OpenCV, half size": partial(opencv_sift, 2, 1.6),
        "OpenCV, half size, σ 0.8": partial(opencv_sift, 2, 0.8),
    }
    samples, T_map_body = (each[::step] for each in flight_of(data_folder() / case))
    poses = [T @ each.T_body_camera for each, T in zip(samples, T_map_body, strict=True)]
    seconds, answers = in_turn([*detectors.values()], [(equalized(s.image),) for s in samples])
    for name, cpu_s, found in zip(detectors, seconds, answers, strict=True):
        pairs = [
            epipolar_errors_px(found[i : i + 2], samples[i].camera, se3.inverse(T) @ poses[i + 1])
            for i, T in enumerate(poses[:-1])
        ]
        errors_px = np.concatenate(pairs)
        right = errors_px[errors_px < RIGHT_PX]
        yield (
            f"`{case}`",
            name,
            f"{1e3 * cpu_s:.0f}",
            f"{cpu_s / seconds[0]:.1f}×",
            f"{np.mean([len(pixels) for pixels, _ in found]):.0f}",
            f"{len(right) / len(pairs):.0f}",
            f"{len(right) / len(errors_px):.0%}",
            f"{np.median(right):.2f}",
        )


def imu_fields(message):
    vectors = message.angular_velocity, message.linear_acceleration
    return [stamp_of(message), message.header.frame_id, *map(vector_of, vectors)]


def odometry_fields(message):
    pose, twist = message.pose, message.twist
    frames = message.header.frame_id, message.child_frame_id
    motion = vector_of(twist.twist.linear), vector_of(twist.twist.angular)
    covariances = np.array(pose.covariance), np.array(twist.covariance)
    return [stamp_of(message), *frames, pose_matrix(pose.pose), *motion, *covariances]


def tf_fields(message):
    return [
        (stamp_of(each), each.header.frame_id, each.child_frame_id, pose_matrix(each.transform))
        for each in message.transforms
    ]


def random_estimates():
    rng = np.random.default_rng(0)
    for stamp_ns in range(MESSAGES):
        T, covariance = se3.perturbed(np.eye(4), rng.normal(size=6)), rng.normal(size=(6, 6))
        yield Estimate(stamp_ns, T, covariance, *rng.normal(size=(2, 3)), *np.ones((2, 3, 3)))


def codec_rows(node):
    """Each message passes through DDS, so rclpy converts it just as it does in a node."""
    from rclpy.serialization import serialize_message

    from robust_pose_ros.ros.nodes import dialect

    def imu(compose, estimate):
        message = compose.dialect.new("sensor_msgs/Imu")
        message.header.frame_id, message.header.stamp.nanosec = "imu_link", estimate.stamp_ns
        message.angular_velocity.x, message.linear_acceleration.z = estimate.covariance[
            0, :2
        ].tolist()
        return message

    def tf(compose, estimate):
        links = [("map", "odom", estimate.T_map_body), ("odom", "base_link", estimate.T_map_body)]
        return compose.transforms(estimate.stamp_ns, links)

    def write(publisher, fill, compose, estimate):
        publisher.publish(fill(compose, estimate))

    def read(subscription, fields):
        (message,) = dialect.waiting(subscription, 1)
        return fields(
            dialect.readable(subscription.msg_type, [message])[0] if subscription.raw else message
        )

    estimates = list(random_estimates())
    composers = [
        each(dialect.RclpyDialect(), "map", "base_link")
        for each in (dialect.NodeComposer, Composer)
    ]
    for name, fill, fields in (
        ("sensor_msgs/Imu", imu, imu_fields),
        ("nav_msgs/Odometry", lambda compose, each: compose.odometry(each), odometry_fields),
        ("tf2_msgs/TFMessage", tf, tf_fields),
    ):
        kind = dialect.message_type(name)
        publisher = node.create_publisher(kind, name, MESSAGES)
        if fill is not imu:  # No node writes one.
            writers = [partial(write, publisher, fill, each) for each in composers]
            yield timing_row(f"fill and publish `{name}`", in_turn(writers, zip(estimates))[0])
        subscriptions = [
            node.create_subscription(kind, name, print, MESSAGES, raw=raw) for raw in (True, False)
        ]
        for estimate in estimates:
            publisher.publish(serialize_message(fill(composers[1], estimate)))
        readers = [partial(read, each) for each in subscriptions]
        seconds, answers = in_turn(readers, [(fields,)] * MESSAGES)
        np.testing.assert_equal(*answers)
        yield timing_row(f"take and read `{name}`", seconds)


def timing_row(work, seconds):
    ours_s, theirs_s = seconds
    return work, f"{1e6 * ours_s:.0f}", f"{1e6 * theirs_s:.0f}", f"{theirs_s / ours_s:.1f}×"


def executor_rows(new_node):
    """Each executor serves a node of its own, of about the fuser's size."""
    from rclpy.event_handler import SubscriptionEventCallbacks
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.serialization import serialize_message

    from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile, waiting
    from robust_pose_ros.ros.nodes.spinning import Spinner

    def spin_of(executor, node):
        executor.add_node(node)
        return executor.spin_once

    def deliver(publisher, spin_once, heard, data):
        publisher.publish(data)
        while not heard:
            spin_once()
        return heard.pop()

    def take(node):
        first = next(node.subscriptions)
        return lambda: [first.callback(each) for each in waiting(first, 1)]

    spinners = {
        "none: publish and take": take,
        "our `Spinner`": lambda node: Spinner(node).spin_once,
        "`SingleThreadedExecutor`": lambda node: spin_of(SingleThreadedExecutor(), node),
    }
    if importlib.util.find_spec("rclpy.experimental"):
        from rclpy.experimental import EventsExecutor

        spinners["`EventsExecutor`, experimental"] = lambda node: spin_of(EventsExecutor(), node)
    kind, qos, solvers = message_type("sensor_msgs/Imu"), qos_profile("best_effort", 10), []
    for index, spinner_of in enumerate(spinners.values()):
        node, heard = new_node(f"served_{index}"), []
        node.polled = []
        for topic in range(SUBSCRIPTIONS):
            events = SubscriptionEventCallbacks(use_default_callbacks=False)
            node.create_subscription(
                kind, f"~/in_{topic}", heard.append, qos, event_callbacks=events, raw=True
            )
        for period_s in TIMER_PERIODS_S:
            node.create_timer(period_s, lambda: None)
        publisher = new_node(f"sender_{index}").create_publisher(kind, f"served_{index}/in_0", qos)
        solvers.append(partial(deliver, publisher, spinner_of(node), heard))
    seconds, answers = in_turn(solvers, [(serialize_message(kind()),)] * MESSAGES)
    for name, cpu_s, heard in zip(spinners, seconds, answers, strict=True):
        yield name, f"{1e6 * cpu_s:.0f}", f"{cpu_s / seconds[1]:.1f}×", f"{len(heard)}/{MESSAGES}"


def print_sift():
    header = "case", "SIFT", "CPU, ms", "against ours", "features", "right matches", "share right"
    rows = (row for each in PICTURE_STEPS.items() for row in sift_rows(*each))
    print_table("SIFT", [*header, "their median error, px"], rows)


def print_ros():
    if not importlib.util.find_spec("rclpy"):
        print("\nThe codec and the executor are left out: they need ROS 2.")
        return
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_PYTHON_CHECK_FIELDS"] = "0"
    os.environ.setdefault("ROS_DOMAIN_ID", "97")
    import rclpy

    rclpy.init()
    try:
        header = ["one message", "ours, µs", "rclpy, µs", "against ours"]
        print_table("CDR codec", header, codec_rows(rclpy.create_node("codec")))
        header = ["executor", "CPU for a message, µs", "against ours", "delivered"]
        print_table("Executor", header, executor_rows(rclpy.create_node))
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    for part in sys.argv[1:] or ("sift", "ros"):
        {"sift": print_sift, "ros": print_ros}[part]()
