# @package _global_
log:
  file: null  # CSV, xlsx, Parquet, npz or MATLAB, with a row for each step; for several, a folder or a glob
  y: null  # the measured columns in the model's order, such as [range,bearing]
  truth: {}  # the column with a state's true value
  valid: null  # a column that is 0 where the truth is not to be used
  missing: null  # a number or word that stands for no value, or a list; an empty cell always does
  first_step: 1  # the step of the first row; with 0 that row is the start, and its readings are not used
  sheet: null  # of a workbook
  encoding: null  # of a text file, if it is guessed wrongly
  decimal: null  # point or comma, where a column of numbers such as 1,234 fits both
  date_format: null  # where times fit two: dmy, mdy, ymd; hh:mm, mm:ss; serial, yyyymmdd, hhmmss, number
  order: null  # the column to sort the rows by, or file to keep their order; by default that of the times
