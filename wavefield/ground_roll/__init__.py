"""Ground roll, predicted from a group's horizontal derivatives by filters learned from shots.

A steep wave moves all of a group alike, so it has no such derivatives, and is not predicted.
"""
