# @package _global_
survey:
  _target_: gpbounds.survey.reading.SurveyFiles
  train: null  # walks to fit to: a file, FILE:PART, a folder or a glob; without it, the generated office
  test: null  # walks kept out of the fit; for replay, and the parametric bound
  beacons: null  # the nodes: a file with the columns id,x,y and, if known, z; or else estimated
  truth: null  # true positions in files of their own, as time,x,y, or x,y for each row of the log
  use: null  # rss, range or both; by default those named in header, or else rss if it is there
  header:
    time: null  # the header of this column, as typed; * matches any text; none for static points
    x: null
    y: null
    z: null
    position: null  # one cell, such as "[x, y]"
    beacon: null
    rss: null  # in wide form, * stands for the node's id: "* RSS (dBm)"
    range: null
    device: null  # in a log of several devices, which gives a walk for each
    node_x: null  # where a long log carries the nodes' positions
    node_y: null
    node_z: null
  where: {}  # keep only the rows in which this column has this value
  sheet: null  # one sheet of a workbook; by default all that are not hidden
  encoding: null  # of text that is not Unicode, such as cp1251 or gbk
  decimal: null  # point or comma, where a column of numbers such as 1,234 fits both
  date_format: null  # where times fit two: dmy, mdy, ymd; hh:mm, mm:ss; serial, yyyymmdd, hhmmss, number
  missing: null  # a number or word that stands for no reading or no position, or a list
  most_nodes: null  # keep only so many nodes, those that are heard most often
  rss_scale: 1  # dBm is rss_scale times what is written, plus rss_offset; -1 negates
  rss_offset: 0
  length_unit: null  # of positions: m, cm, mm, km, ft, in, yd or a number of metres
  range_unit: null  # of ranges, likewise; both are by default as the header says, or m
  range_std: null  # metres; with beacons and no train, plans a site with such ranges
  area: null  # [left,right,bottom,top] of a planned site; by default that of the nodes
  columns: null  # column roles in order, where headers do not tell them; _ skips a column
  truth_columns: null  # the same for the truth
  floor: -150  # dBm; a reading at or below it means not heard, as do 0, 100 and 127
  gap: null  # seconds of silence that end a walk; by default 20, or ten periods if longer
  time_unit: null  # s, ms, us, ns, min or h, where neither the header nor the numbers tell it
model:
  _target_: gpbounds.site.model.tracking_model
  survey: ${survey}
  start: null  # [x,y], the prior's mean; by default the walked point nearest the centre
  position_std: 1.0  # of the prior, in metres
