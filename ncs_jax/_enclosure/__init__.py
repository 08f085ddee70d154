"""Bounds that hold in spite of truncation and rounding: on a function over a box, and on the flow of a box."""
