"""Monte Carlo studies over random channels, with no bench."""
