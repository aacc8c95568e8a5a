# @package _global_
# A manoeuvring target in a network of short-range sensors, with clutter.
defaults:
  - override /estimator: [dgp, central_gp, hybrid, cpf]
  - override /bound: [pcrb, ucb]

model:
  name: wsn
  _target_: gpbounds.network.model.wsn
  scenario: s1  # the paper's s1 to s4; or singer or random_turns, on which bound=best works
  noise: 1.0  # deviation of a return from the target, in metres
  clutter: 1.0  # mean number of false returns of a sensor that has the target in range
  target_rate: 1.0  # of the Poisson number of true returns, which is never zero
  sensors: 250
  layout: random  # anew in each run; or grid, which rounds their number to a square
  side: 1000.0  # of the square area, in metres
  range: 50.0
  routes:
    s1:
      _target_: gpbounds.network.routes.Turning
      start: [100, 100]
      heading: 60  # degrees from the x axis
      speed: 20  # m/s
      turns: [[25, 0, -80], [45, 0, 90], [67, 0, 100], [85, 0, 60]]  # step, seconds, degrees
      q: 0.002  # spectral density of the acceleration
    s2:
      _target_: gpbounds.network.routes.Turning
      start: [697, 670]
      heading: 35
      speed: 20
      turns: [[11, 10, 200], [67, 10, -200], [82, 10, 200]]
      q: 0.002
    s3:
      _target_: gpbounds.network.routes.Turning
      start: [96, 98]
      heading: 45
      speed: 20
      turns: [[45, 9, -270], [60, 9, 270], [78, 9, 270]]
      q: 0.002
    s4:
      _target_: gpbounds.network.routes.Singer
      start: [100, 100]
      heading: 45
      speed: 11.3
      most_acceleration: 50  # m/s^2
      idle_probability: 0.4
      correlation_time: 0.01  # seconds; at 1, a track would cross the area in about ten steps
    singer:
      _target_: gpbounds.network.markov.FreeSinger
      start: [100, 100]
      heading: 45
      speed: 11.3
      most_acceleration: 3
      idle_probability: 0.4
      correlation_time: 5
    random_turns:
      _target_: gpbounds.network.markov.RandomTurns
      start: [500, 500]
      heading: 45
      speed: 20
      rates: [0, 0.55, 0.49, -0.55, -0.49]  # radians a second
      chain: [[0.84, 0.05, 0.03, 0.05, 0.03], [0.05, 0.88, 0.07, 0, 0], [0.03, 0.07, 0.9, 0, 0], [0.05, 0, 0, 0.88, 0.07], [0.03, 0, 0, 0.07, 0.9]]  # from the rate of a row to the next
      initial: [0.6, 0.1, 0.1, 0.1, 0.1]
      q: 0.5
runs: 100
steps: 100
