"""Decompression that stops at a limit, and keeps what it got from a stream that is cut off."""

import bz2
import sys
from pathlib import Path
from typing import Any

import lz4.frame

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.recordings.storage.blocks import Data

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_STEP_BYTES = 4 * limits.MIB


def unpack(data: Data, compression: str, stated_size: int = limits.BAG_RECORD_BYTES) -> memoryview:
    """The data decompressed, up to `stated_size` bytes."""
    if compression in ("", "none"):
        return memoryview(data)
    if compression not in _DECOMPRESSORS:
        raise InputError(f"the compression {compression[:20]!r} is unknown")
    limits.require_within(stated_size, limits.BAG_RECORD_BYTES, "bytes in one unpacked chunk")
    decompressor, unpacked = _DECOMPRESSORS[compression](), bytearray()
    try:
        while len(unpacked) < stated_size and not decompressor.eof:
            piece = decompressor.decompress(data, min(_STEP_BYTES, stated_size - len(unpacked)))
            if not piece:
                break
            unpacked += piece
            data = b""
    except (zstd.ZstdError, RuntimeError, OSError, EOFError):
        raise InputError(f"a {compression} chunk does not unpack") from None
    return memoryview(unpacked)


def unpack_file(packed: Path, unpacked: Path) -> bool:
    """Unpacks a file that rosbag2 compressed whole. False if it ends early or is damaged."""
    most_bytes = limits.BAG_RECORD_BYTES + limits.BAG_FILE_RATIO * packed.stat().st_size
    with zstd.open(packed) as source, unpacked.open("wb") as target:
        try:
            while piece := source.read1(_STEP_BYTES):
                target.write(piece)
                limits.require_within(target.tell(), most_bytes, "bytes unpacked from this file")
        except (zstd.ZstdError, EOFError):
            return False
    return True
