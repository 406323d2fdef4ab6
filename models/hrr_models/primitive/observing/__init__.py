"""Observations of the model: what instruments report, H and R, the routine network and fast sampling."""
