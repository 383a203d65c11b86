"""The node process: its links, checkpoints and background fits."""
