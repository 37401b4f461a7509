"""What no controller can pass."""
