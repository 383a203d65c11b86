"""The HTTP routes, the live feed and the dashboard."""
