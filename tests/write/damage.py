"""What can happen to a file between its writing and its use."""

import os
import shutil


def truncate(part):
    os.truncate(part, part.stat().st_size // 2)


def double(part):
    shutil.copyfile(part, part.with_name(f"part-again-{part.name}"))


HARMS = {"deleted": os.remove, "truncated": truncate, "doubled": double}


def largest_part(folder):
    return max(folder.glob("part-*"), key=lambda part: part.stat().st_size)
