"""Writes tables to files, folders and catalogue tables, each through a checked draft.

:mod:`commspark.write.drafts` says what a draft is.
"""
