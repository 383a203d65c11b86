"""Takes the nodes' records, and serves alerts, shots, reports and the dashboard. Private."""
