# @package _global_
log:
  file: null  # a table, a ROS bag or a flight log; for several trips, a folder or a glob
  streams: {}  # a file, or a topic of log.file, to merge by time; its columns are NAME.FIELD
  y: null  # the measured columns in the model's order, such as [range,bearing]
  truth: {}  # the column with a state's true value, or the columns of a group or a rotation
  valid: null  # a column that is 0 where the truth is not to be used
  span: null  # [FROM,TO], the seconds to keep, counted from the first row; null is no limit
  time: {}  # the column of a stream's times, where that is not clear; log.time=COLUMN is for all
  time_unit: {}  # s, ms, us, ns, min or h; log.time_unit=UNIT is for all
  shift: {}  # what to add to a stream's times, or start to let it begin with the others
  latlon: {}  # the columns of the latitude, longitude and perhaps height, if they are not found
  latlon_unit: {}  # deg or rad, where their values fit both
  origin: null  # [LATITUDE,LONGITUDE,HEIGHT] of east, north and up; by default the first fix
  missing: null  # a number or word that stands for no value, or a list; an empty cell always does
  first_step: 1  # the step of the first row; with 0 that row is the start, and its readings are not used
  sheet: null  # of a workbook
  encoding: null  # of a text file, if it is guessed wrongly
  decimal: null  # point or comma, where a column of numbers such as 1,234 fits both
  date_format: null  # where times fit two: dmy, mdy, ymd; hh:mm, mm:ss; serial, yyyymmdd, hhmmss, number
  order: null  # the column to sort the rows by, or file to keep their order; by default that of the times
