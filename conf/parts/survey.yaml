# @package _global_
survey:
  _target_: gpbounds.survey.reading.SurveyFiles
  train: null  # walks to fit to: a file, a folder or a glob; without it, the generated office
  test: null  # walks kept out of the fit; the longest is the parametric bound's fixed walk
  beacons: null  # the nodes: a file with the columns id,x,y and, if known, z
  columns: null  # column roles in order, where headers do not tell them; _ skips a column
model:
  _target_: gpbounds.survey.tracking.tracking_model
  survey: ${survey}
  start: null  # [x,y], the prior's mean; by default the walked point nearest the centre
  position_std: 1.0  # of the prior, in metres
