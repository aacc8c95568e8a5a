"""The one way from a file that a user saved to named columns.

formats   the bytes become sheets of text cells, or named arrays
header    finds the names and the units above the data
rows      sets comments, summaries and repeated headers aside
table     reads a column as text, numbers (numbers) or times (dates)
contents  reads all of them; clocks finds their times, and order sorts them
columns   hands them out by name
"""
