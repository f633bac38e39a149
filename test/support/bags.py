"""Writes and reads bags with `rosbags`, the peer of the project's own reader."""

from pathlib import Path

from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from robust_pose_ros.io.recordings.bag import ros2_types

from support.drivers import driver_types


def write_bag(path, arrivals, storage="mcap", compression=None):
    """`arrivals` are (topic, log_ns, message). `compression` is "file", "message" or "storage"."""
    if storage == "ros1":
        return _write_ros1(path, arrivals, compression)
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    if compression:
        writer.set_compression(
            rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD
        )
    _write(writer, arrivals, driver_types(), lambda data, type_name: data)
    return path


def read_bag(path):
    with AnyReader([Path(path)], default_typestore=ros2_types()) as reader:
        return [
            (connection.topic, log_ns, ros2_types().deserialize_cdr(data, connection.msgtype))
            for connection, log_ns, data in reader.messages()
        ]


def _write_ros1(path, arrivals, compression):
    """`compression` is "bz2" or "lz4"."""
    types = get_typestore(Stores.ROS1_NOETIC)
    tf_definition = "geometry_msgs/TransformStamped[] transforms"
    types.register(get_types_from_msg(tf_definition, "tf2_msgs/msg/TFMessage"))
    writer = rosbag1.Writer(path)
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
    _write(writer, arrivals, types, driver_types().cdr_to_ros1)
    return path


def _write(writer, arrivals, types, convert):
    connections = {}
    with writer:
        for topic, log_ns, message in arrivals:
            type_name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, type_name, typestore=types)
            data = driver_types().serialize_cdr(message, type_name)
            writer.write(connections[topic], log_ns, convert(data, type_name))
