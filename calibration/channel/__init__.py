"""The beamspace channel H_C, estimated from voltages or from received tones."""
