"""Times and sizes as people write them."""

from datetime import UTC, datetime, timedelta

from .errors import InputError
from .units import MAX_TIME_NS, SECOND_NS

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # Unix time, from which all our times count


def to_datetime(time_ns: int) -> datetime:
    """In UTC, rounded down to a microsecond."""
    return _EPOCH + timedelta(microseconds=time_ns // 1000)


def to_ns(moment: datetime) -> int:
    """A time with no zone is UTC."""
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def format_time(time_ns: int) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are some."""
    precision = "milliseconds" if time_ns % SECOND_NS >= 1_000_000 else "seconds"
    return to_datetime(time_ns).isoformat(timespec=precision).replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """From ISO 8601 to nanoseconds since 1970. A time with no zone is UTC."""
    try:
        time_ns = to_ns(datetime.fromisoformat(text.strip().upper()))
        if abs(time_ns) <= MAX_TIME_NS:
            return time_ns
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text!r:.60} is not a time like 2026-06-01T12:30:00 (UTC, 1824 to 2115)")


def format_duration(seconds: float) -> str:
    """Rounded, in the largest unit of which there are at least two."""
    for unit, size_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def format_size(size_bytes: float) -> str:
    """In decimal MB or GB, as disks are sold."""
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"
