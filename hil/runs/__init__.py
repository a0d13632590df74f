"""The loop that runs plans on a bench, its events, and resuming and replaying from the store."""
