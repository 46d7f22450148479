"""The local engine, which holds the whole graph on one node. Start at ``local_engine``."""
