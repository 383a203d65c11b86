"""The release of gradnode."""

RELEASE = "0.2.0"
