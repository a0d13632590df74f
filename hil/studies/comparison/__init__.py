"""`hil compare`: strategies on the same simulated channels and parts."""
