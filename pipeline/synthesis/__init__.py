"""From targets to sheet admittances: the objective and the search."""
