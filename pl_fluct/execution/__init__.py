"""Running plans: the choice of levels, devices' jobs, noise, mitigation and export."""
