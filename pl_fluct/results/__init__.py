"""What a run returns, and the estimates and observables that it gives."""
