"""Pure physics: antenna network, beamspace, channel and rectifier, and the files that hold them."""
