"""Exact waves in lossy, layered soil. Nothing here uses the filters' formulas."""
