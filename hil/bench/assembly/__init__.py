"""Making a bench's instruments, and the simulated world behind those that are twins."""
