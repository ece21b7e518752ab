import sys

from passive_sat_tracker.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
