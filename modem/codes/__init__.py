"""From bytes to coded bits and back."""
