"""Known channel to best setting: coder searches and beamforming."""
