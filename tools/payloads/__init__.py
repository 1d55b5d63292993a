"""What tx sends and rx gives back."""
