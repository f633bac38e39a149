"""The containers that bags come in.

`mcap`, `rosbags` and SQLite parse the records. What is here is what their readers lack: it steps
from record to record with no index, keeps what is whole of a damaged chunk or page, and unpacks
within a limit. A recorder that loses power leaves neither an index nor a `metadata.yaml`.
"""
