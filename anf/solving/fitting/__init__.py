"""Fitting the constants of equations to measured data."""
