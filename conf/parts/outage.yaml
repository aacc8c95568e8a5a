# @package _global_
outage:
  length: null  # of a time without readings: in seconds, or in steps if the model has no time
  start: null  # a run ends with the outage; check tries many starts, unless this names one
  every: null  # check: the time between the starts, from outage.start on; by default a third of the length
  names: null  # the groups of readings that fall silent, such as [fix]; by default all
