"""Units of length and time, as people write them."""

from decimal import Decimal

_LENGTHS = {
    "m": (1.0, "meter meters metre metres"),
    "cm": (1e-2, "centimeter centimeters centimetre centimetres"),
    "mm": (1e-3, "millimeter millimeters millimetre millimetres"),
    "km": (1e3, "kilometer kilometers kilometre kilometres"),
    "ft": (0.3048, "foot feet"),
    "us-ft": (1200 / 3937, "usft ftus"),
    "in": (0.0254, "inch inches"),
}
_TIMES = {
    "s": (10**9, "sec secs second seconds"),
    "ms": (10**6, "msec msecs millis millisec millisecs millisecond milliseconds"),
    "us": (10**3, "µs μs usec usecs micros microsec microsecs microsecond microseconds"),
    "ns": (1, "nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds"),
}
METRES = {name: size for name, (size, _) in _LENGTHS.items()}
NANOSECONDS = {name: Decimal(size) for name, (size, _) in _TIMES.items()}
# The short name of each spelling.
LENGTH_WORDS = {w: name for name, (_, words) in _LENGTHS.items() for w in (name, *words.split())}
TIME_WORDS = {w: name for name, (_, words) in _TIMES.items() for w in (name, *words.split())}
