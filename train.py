"""The same as `segmenter train`."""

import sys

from segmenter.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
