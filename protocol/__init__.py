"""What the processes agree on: site file, messages, the link and file formats. Private."""
