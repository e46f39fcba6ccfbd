"""python -m fuzzing [TARGET ...] [--seconds 600] [--seed N] [--jobs N]."""

import sys

from fuzzing.running import main

sys.exit(main())
