"""Keeps and reads the records that nodes send."""
