"""`hil serve`: a bench's simulated world behind the instruments' own protocols."""
