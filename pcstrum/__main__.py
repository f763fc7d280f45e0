"""`python -m pcstrum` is the `pcstrum` command."""

import sys

from pcstrum._tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
