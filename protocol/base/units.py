"""Units and limits of time. Apart from the blocks, so that quick commands need no numpy."""

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
GPS_ROLLOVER_NS = 1024 * 7 * DAY_NS
SMALLEST_CLOCK_STEP_NS = 900_000_000
MAX_TIME_NS = 2**62
MIN_RATE_HZ, MAX_RATE_HZ = 2.0, 100_000.0
SLOWEST_RECORDED_HZ = 1e-3
