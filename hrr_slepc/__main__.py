import sys

from hrr_slepc.cli import main

sys.exit(main())
