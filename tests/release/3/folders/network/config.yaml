model:
  name: wsn
  scenario: singer
  noise: 1.0
  clutter: 1.0
  target_rate: 1.0
  sensors: 250
  layout: random
  side: 1000.0
  range: 50.0
  routes:
    s1:
      start:
      - 100
      - 100
      heading: 60
      speed: 20
      turns:
      - - 25
        - 0
        - -80
      - - 45
        - 0
        - 90
      - - 67
        - 0
        - 100
      - - 85
        - 0
        - 60
      q: 0.002
    s2:
      start:
      - 697
      - 670
      heading: 35
      speed: 20
      turns:
      - - 11
        - 10
        - 200
      - - 67
        - 10
        - -200
      - - 82
        - 10
        - 200
      q: 0.002
    s3:
      start:
      - 96
      - 98
      heading: 45
      speed: 20
      turns:
      - - 45
        - 9
        - -270
      - - 60
        - 9
        - 270
      - - 78
        - 9
        - 270
      q: 0.002
    s4:
      start:
      - 100
      - 100
      heading: 45
      speed: 11.3
      most_acceleration: 50
      idle_probability: 0.4
      correlation_time: 0.01
    singer:
      start:
      - 100
      - 100
      heading: 45
      speed: 11.3
      most_acceleration: 3
      idle_probability: 0.4
      correlation_time: 5
    random_turns:
      start:
      - 500
      - 500
      heading: 45
      speed: 20
      rates:
      - 0
      - 0.55
      - 0.49
      - -0.55
      - -0.49
      chain:
      - - 0.84
        - 0.05
        - 0.03
        - 0.05
        - 0.03
      - - 0.05
        - 0.88
        - 0.07
        - 0
        - 0
      - - 0.03
        - 0.07
        - 0.9
        - 0
        - 0
      - - 0.05
        - 0
        - 0
        - 0.88
        - 0.07
      - - 0.03
        - 0
        - 0
        - 0.07
        - 0.9
      initial:
      - 0.6
      - 0.1
      - 0.1
      - 0.1
      - 0.1
      q: 0.5
estimator:
  cpf:
    particles: 2000
    q: 30.0
bound:
  best:
    tolerance: 0.05
    effort: 1.0
runs: 2
precision: null
steps: 2
percentiles: []
accuracy: null
budget: false
lost_distance: null
report:
  component: null
  step: null
  metric: null
  source: null
seed: 0
threads: null
compile: true
config_dir: null
out: null
