"""Copies the device profiles into the wheel. pyproject.toml has everything else."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithProfiles(build_py):
    """devices/ is outside the package, where `package-data` cannot reach."""

    def run(self) -> None:
        super().run()
        folder = Path(self.build_lib, "pl_fluct", "profiles")
        self.mkpath(str(folder))
        for profile in Path("devices").glob("*.toml"):
            self.copy_file(str(profile), str(folder / profile.name))


setup(cmdclass={"build_py": BuildWithProfiles})
