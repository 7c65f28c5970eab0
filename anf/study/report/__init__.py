"""Tables and figures from the runs of a sweep or a multirun."""
