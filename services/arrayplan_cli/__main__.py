"""`python -m arrayplan_cli`."""

import sys

from arrayplan_cli.main import main

sys.exit(main())
