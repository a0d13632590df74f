"""What a calibration measures. Like strategies, these plans do no I/O and read no clock."""
