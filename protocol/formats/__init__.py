"""Seismic data files, shot logs and results: a module for each format."""
