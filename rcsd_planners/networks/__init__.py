"""A user's network as a policy: tabulated, replayed, or taken from a trained model."""
