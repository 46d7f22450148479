"""A helper that writes one output, as the command writes each of its own."""

from commspark.write.drafts import publish
from commspark.write.to_path import draft_table


def write_table(table, path, overwrite, **keywords):
    publish([draft_table(table, path, overwrite, **keywords)])
