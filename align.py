"""The same as `segmenter align`."""

import sys

from segmenter.cli import main

if __name__ == "__main__":
    sys.exit(main(["align", *sys.argv[1:]]))
