"""Plans driven step by step, on floors where robots may be solid."""
