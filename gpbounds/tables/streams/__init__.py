"""Logs whose rows have times: one table, or several streams that are merged into steps.

sources, directory   the streams that some files hold, and finding a column among them
stamps, units        a stream's clock, in nanoseconds
epochs, timed        its place beside the other clocks; its order and its gaps
timeline, truth      the steps; a truth on a clock of its own
geodetic             latitude and longitude in metres
single, merged       the columns that a model's `build` gets
"""
