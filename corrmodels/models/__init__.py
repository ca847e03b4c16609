"""What correlation does, with a folder for each family."""
