"""Delivering a log from one process to another."""
