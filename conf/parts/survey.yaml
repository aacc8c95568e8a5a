# @package _global_
survey:
  _target_: gpbounds.survey.reading.SurveyFiles
  train: null  # walks to fit to: a file, a folder or a glob; without it, the generated office
  test: null  # walks kept out of the fit; for replay, and the parametric bound
  beacons: null  # the nodes: a file with the columns id,x,y and, if known, z; or else estimated
  columns: null  # column roles in order, where headers do not tell them; _ skips a column
  floor: -150  # dBm; a reading at or below it means not heard, as do 0, 100 and 127
  gap: null  # seconds of silence that end a walk; by default 20, or ten periods if longer
  time_unit: null  # s, ms, us or ns, where neither the header nor the numbers tell it
model:
  _target_: gpbounds.site.model.tracking_model
  survey: ${survey}
  start: null  # [x,y], the prior's mean; by default the walked point nearest the centre
  position_std: 1.0  # of the prior, in metres
