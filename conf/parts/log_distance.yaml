# @package _global_
model:
  radio:
    _target_: gpbounds.site.radio.LogDistanceRadio
    distance_floor: 0.3  # least height between node and device, in metres
