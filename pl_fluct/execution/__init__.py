"""Running plans: devices, noise, mitigation and export."""
