"""``python -m hydroqr``."""

import sys

from hydroqr._cli import main

if __name__ == "__main__":
    sys.exit(main())
