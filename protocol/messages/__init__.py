"""What drivers, nodes and the hub say to each other."""
