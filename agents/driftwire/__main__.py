import sys

from driftwire.cli.main import main

sys.exit(main())
