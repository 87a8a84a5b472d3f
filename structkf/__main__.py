"""``python -m structkf`` runs the command."""

import sys

from structkf.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
