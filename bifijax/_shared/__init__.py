"""What several folders share. Nothing here is public."""
