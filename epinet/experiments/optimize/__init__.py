"""The search for the best settings of a policy, or for the best plan."""
