import time


def wall_time() -> int:
    """Microseconds since 1970."""
    return time.time_ns() // 1000
