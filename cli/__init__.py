"""Commands and the supervisor: wiring only. Private."""
