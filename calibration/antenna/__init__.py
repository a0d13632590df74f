"""How an antenna's real switches differ from its model's."""
