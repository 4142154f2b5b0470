"""The entry point behind tools/bench."""
import sys

from driver.main import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
