"""Units and limits of time. Apart from the blocks, so that quick commands need no numpy."""

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
GPS_ROLLOVER_NS = 1024 * 7 * DAY_NS  # GPS counts its weeks in 10 bits
SMALLEST_CLOCK_STEP_NS = 900_000_000  # just under a second, so that a leap second counts as a step
MAX_TIME_NS = 2**62  # 1824 to 2115: half of int64's range, which leaves room to add a span
# What a node processes: wide enough for any geophone's digitizer.
MIN_RATE_HZ, MAX_RATE_HZ = 2.0, 100_000.0
SLOWEST_RECORDED_HZ = 1e-3  # drivers also record slow channels, such as state of health
