"""`python -m nashmarket`."""

import sys

from nashmarket.cli import main

if __name__ == "__main__":
    sys.exit(main())
