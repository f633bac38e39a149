"""How large an input may be. Each limit is checked before memory is taken for what it guards."""

from robust_pose_ros.core.errors import InputError

MIB = 2**20
GIB = 2**30

YAML_BYTES = 4 * MIB
YAML_DEPTH = 32
YAML_VALUES = 500_000  # With aliases expanded.
TABLE_BYTES = 512 * MIB
IMAGE_PIXELS = 64_000_000
MESSAGE_POINTS = 10_000_000
BAG_RECORD_BYTES = 512 * MIB  # One message or one chunk, unpacked.
BAG_FILE_RATIO = 1000  # Beyond that, how many times its size a compressed bag may unpack to.
FILE_POINTS = 200_000_000
MAP_BYTES = 8 * GIB
TF_FRAMES = 10_000


def require_within(amount: int, limit: int, what: str) -> None:
    """Refuses an amount over its limit. `what` is a plural, such as "pixels in an image"."""
    if amount > limit:
        raise InputError(f"{amount:,} {what} is over the limit of {limit:,}")
