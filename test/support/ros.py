"""Starts the installed executables on a ROS domain of their own, and talks to them over DDS."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor

from robust_pose_ros.io.recordings.bag import ros2_types
from robust_pose_ros.ros.nodes.dialect import message_type, qos_profile

ROOT = Path(__file__).parents[2]
YAML = ROOT / "config" / "robust_pose.yaml"
PATIENCE_S = 240  # Enough to compile every kernel on a busy machine.


def executable(name):
    prefixes = [*filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(":")), sys.prefix]
    folders = [f"{prefix}/{part}" for prefix in prefixes for part in ("lib/robust_pose_ros", "bin")]
    path = shutil.which(name, path=":".join(folders))
    assert path, f"{name} is not installed in any of {folders}"
    return path


def _claim_domain():
    """The socket holds the claim against other test processes for as long as it is open."""
    for offset in range(100):
        domain, claim = (
            1 + (os.getpid() + time.monotonic_ns() + offset) % 100,
            socket.socket(socket.AF_UNIX),
        )
        try:
            claim.bind(f"\0robust_pose_ros test domain {domain}")
        except OSError:
            claim.close()
        else:
            return domain, claim
    raise AssertionError("every ROS domain is taken")


class Graph:
    """For a `with` block. `discovery` is SUBNET only between network namespaces of our own.

    `as_in_flight` leaves out rclpy's slow checks of each field, and the nodes' logs.
    """

    def __init__(self, folder, discovery="LOCALHOST", as_in_flight=False):
        self._quiet = as_in_flight
        domain, self._claim = _claim_domain()
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = discovery
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(ROOT / "config" / "fastdds.xml")
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_PYTHON_CHECK_FIELDS": str(int(not as_in_flight)),
            "ROS_LOG_DIR": str(folder),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._folder, self._context = Path(folder), rclpy.Context()
        self._context.init(args=[], domain_id=domain, initialize_logging=False)
        self.node = rclpy.create_node("test", context=self._context, enable_rosout=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._spinning = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        self._publishers, self._logs, self.running = {}, {}, []
        self._diagnostics = self.collect("/diagnostics", "diagnostic_msgs/DiagnosticArray")

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        """Every node must end cleanly on SIGINT, having never raised."""
        for process in self.running:
            process.send_signal(signal.SIGINT)
        try:
            statuses = [process.wait(PATIENCE_S / 4) for process in self.running]
        finally:
            for process in self.running:
                process.kill()
            self._spinning = False
            self._thread.join()
            self.node.destroy_node()
            self._context.shutdown()
            self._claim.close()
        logs = "\n".join(self.log(process) for process in self._logs)
        if failure or not self._quiet:
            print(logs)
        assert failure or (not any(statuses) and "Traceback" not in logs), statuses

    def _spin(self):
        while self._spinning:
            self._executor.spin_once(0.1)

    def idle_node(self):
        """A node that is never spun, so its subscriptions only fill their queues."""
        return rclpy.create_node("idle", context=self._context, enable_rosout=False)

    def start(self, name, *remaps, params=YAML, prefix=(), **parameters):
        """`__` in a parameter's name stands for a dot."""
        arguments = ["--params-file", str(params)]
        for key, value in parameters.items():
            arguments += ["-p", f"{key.replace('__', '.')}:={value}"]
        for remap in remaps:
            arguments += ["-r", remap]
        return self.spawn([*prefix, executable(name), "--ros-args", *arguments])

    def spawn(self, command, environment=None):
        path = self._folder / f"process{len(self._logs)}.txt"
        with path.open("w") as log:
            environment = self.environment | (environment or {})
            process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        self._logs[process] = path
        self.running.append(process)
        return process

    def log(self, process):
        return self._logs[process].read_text()

    def take_log(self, process):
        """The log of one that was meant to raise, which is then not held against the test."""
        text = self.log(process)
        self._logs[process].write_text("")
        return text

    def ended(self, process, by=None):
        """Its exit status."""
        self.running.remove(process)
        if by:
            process.send_signal(by)
        return process.wait(PATIENCE_S)

    def wait(self, condition, what, doing=lambda: None):
        """Returns the first true value of `condition`, and repeats `doing` until there is one."""
        deadline = time.monotonic() + PATIENCE_S
        while not (value := condition()):
            assert time.monotonic() < deadline, f"still waiting for {what}"
            for process in self.running:
                assert process.poll() is None, f"a node died:\n{self.log(process)}"
            doing()
            time.sleep(0.02)
        return value

    def collect(self, topic, type_name, qos="reliable"):
        """A list that fills with the topic's messages."""
        messages = []
        self.node.create_subscription(
            message_type(type_name), topic, messages.append, qos_profile(qos, 2000)
        )
        return messages

    def publisher(self, topic, type_name, qos="reliable"):
        if topic not in self._publishers:
            profile = qos_profile("latched" if topic == "/tf_static" else qos, 100)
            self._publishers[topic] = self.node.create_publisher(
                message_type(type_name), topic, profile
            )
        return self._publishers[topic]

    def publish(self, topic, message):
        """Takes a `rosbags` message."""
        raw = bytes(ros2_types().serialize_cdr(message, message.__msgtype__))
        self.publisher(topic, message.__msgtype__.replace("/msg/", "/")).publish(raw)

    def connect(self, topic, type_name, subscribers=1, qos="reliable"):
        publisher = self.publisher(topic, type_name, qos)
        self.wait(lambda: publisher.get_subscription_count() >= subscribers, f"ears on {topic}")

    def call(self, service, kind, request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, service)
        asked = [client.call_async(request)]
        deadline = time.monotonic() + 5

        def ask_again():  # A reply is lost if the server has not yet discovered the client.
            if time.monotonic() > deadline + 5 * (len(asked) - 1):
                asked.append(client.call_async(request))

        return self.wait(
            lambda: next((each.result() for each in asked if each.done()), None), service, ask_again
        )

    def statuses(self, name):
        return [
            each for array in list(self._diagnostics) for each in array.status if each.name == name
        ]

    def diagnosed(self, name, start="", doing=lambda: None):
        """Waits for a new status of that name, whose message starts so."""
        seen = len(self.statuses(name))
        return self.wait(
            lambda: next(
                (s for s in self.statuses(name)[seen:] if s.message.startswith(start)), None
            ),
            f"{name} to say {start!r}",
            doing,
        )

    def problems(self, name):
        """All that have been named there, in messages or values."""
        statuses = self.statuses(name)
        return {s.message.split(":")[0] for s in statuses} | {
            v.key for s in statuses for v in s.values
        }


def values_of(status):
    return {pair.key: pair.value for pair in status.values}
