"""The terminal UI. A `JobRunner` works on threads of its own, and the widgets read its state."""
