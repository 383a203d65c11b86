"""How the groups, nodes and sources stand now."""
