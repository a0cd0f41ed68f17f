"""`python -m tglc_nb.cli` is the `tglc-nb` command."""

import sys

from .commands import main

if __name__ == "__main__":
    sys.exit(main())
