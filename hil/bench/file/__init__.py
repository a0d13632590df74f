"""Reading a bench file: its tables, instruments and wiring."""
