"""The streaming pipeline of a group: align, check, filter, publish. Private."""
