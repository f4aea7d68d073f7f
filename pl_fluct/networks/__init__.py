"""Matrix product states and operators: what stands in for dense matrices past 13 sites."""
