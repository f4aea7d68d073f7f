"""Devices by name, by TOML profile, or as given: `backend` finds one, and `open_device` runs circuits."""
