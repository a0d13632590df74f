"""The virtual bench: one physical world, its in-process twins, and servers on the wire."""
