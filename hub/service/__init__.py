"""The hub process: its threads and timers."""
