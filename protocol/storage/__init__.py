"""The data folder, and the logs in it."""
