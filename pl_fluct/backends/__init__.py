"""Devices by name, by TOML profile, or as given: `backend` finds one, and `open_device` runs circuits."""

from pl_fluct.backends.backend import PLAN_OPTIONS, Backend, checked_seed

__all__ = ["PLAN_OPTIONS", "Backend", "checked_seed"]
