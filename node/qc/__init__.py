"""Checks on channels and sensors, and the flags that they raise."""
