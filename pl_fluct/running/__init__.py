"""Running plans: devices, results, estimates from shots, export and sweeps."""
