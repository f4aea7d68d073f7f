"""`python -m pl_fluct.cli`."""

import sys

from pl_fluct.cli import main

if __name__ == "__main__":
    sys.exit(main())
