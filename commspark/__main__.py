"""Runs the command line, as ``python -m commspark``."""

import os
import sys

if __name__ == "__main__":
    # python -m puts the working folder first on the path, where a user's random.py would win.
    if sys.path[0] == os.getcwd():
        del sys.path[0]
    from commspark.cli import run

    run()
