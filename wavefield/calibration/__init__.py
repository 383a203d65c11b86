"""The responses of a group's sensors, and their fit to the wavefield."""
