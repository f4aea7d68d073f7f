"""Devices by name, by TOML profile, or as given.

`backend` finds one, `service` knows its rules, and `open_device` runs circuits on it. `ledger` accounts for
the jobs that are paid for, and `kept_counts` is its file.
"""
