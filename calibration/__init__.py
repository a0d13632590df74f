"""All that is learnt from readings: channel, rectifiers, switches and transmitters."""
