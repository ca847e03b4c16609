"""What the commands do. ``cli`` holds their arguments, and loads these only when one runs."""
