"""What surrounds a body on the air, and finding it again. It knows no scheme and no code."""
