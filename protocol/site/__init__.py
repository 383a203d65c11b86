"""The site file, with the keys and addresses that it names."""
