"""Many runs on one bench, unattended: the campaign file, its points, and their record."""
