"""`zak soak`: a long link with random restarts, checked from outside."""
