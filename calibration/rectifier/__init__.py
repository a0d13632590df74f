"""A rectifier's curve, from sweeps and a power meter."""
