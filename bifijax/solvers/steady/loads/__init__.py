"""What a steady gas does to its boundary, and how far that can be trusted."""
