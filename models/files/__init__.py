"""Users' text, units, TOML, tables and arrays, and our own antenna and codebook files."""
