"""The loop that runs plans on a bench, its events, and the record that it leaves."""
