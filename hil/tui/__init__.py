"""The terminal UI. `desk` does the work on threads of its own, and the widgets read its state."""
