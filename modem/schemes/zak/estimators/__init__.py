"""Channel estimators. Each returns an `Estimate`."""
