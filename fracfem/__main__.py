"""`python -m fracfem`."""

import sys

from fracfem.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
