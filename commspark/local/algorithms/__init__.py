"""The algorithms: FLMIG, the three Louvains and LCI. ``local.solver`` chooses among them."""
