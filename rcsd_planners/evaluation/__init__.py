"""The value of a policy, exactly or by rollouts."""
