"""``python -m bayes_sslt`` is the command ``bayes-sslt``."""

import sys

from bayes_sslt.cli import main

if __name__ == "__main__":
    sys.exit(main())
