"""The physics of antennas, channels and rectifiers, and the files that describe them."""
