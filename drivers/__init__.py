"""What instruments can do (`protocols`), and the drivers of real ones."""
