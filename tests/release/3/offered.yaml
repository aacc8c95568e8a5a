commands: {run: 'run model=growth estimator=[pf,ekf] bound=[pcrb,marginal] runs=300 steps=3', own: run
    config_dir=conf model=mine model.args.r=2 runs=40, sweep: 'run -m model=linear model.R=range(0.1,0.4,0.1)
    runs=40 steps=2', replay: replay survey.train=walks/* survey.beacons=nodes.csv model=case0 survey.test=check.csv
    runs=1 estimator.pf.particles=200, map: map survey.train=walks/* survey.beacons=nodes.csv model=case0
    cell=2, place: place survey.train=walks/* survey.beacons=nodes.csv model=case0 keep=3, halfway: run
    model=growth runs=600 steps=3, best: 'run model=gm estimator=kf bound=[pcrb,best] runs=128 steps=2',
  best_halfway: run model=python model.file=model.py estimator=ekf bound=best runs=300 steps=3, network: run
    model=wsn model.scenario=singer estimator=cpf bound=best runs=2 steps=2, named: run model=python model.file=model.py
    estimator=ekf +estimator.wary.use=ukf +estimator.wary.model.args.r=4 runs=40 steps=2, tracks: simulate
    model=python model.file=model.py runs=60 steps=3, tracks_parquet: simulate model=python model.file=model.py
    runs=60 steps=3 format=parquet, tracks_npz: simulate model=python model.file=model.py runs=60 steps=3
    format=npz, tracks_mat: simulate model=python model.file=model.py runs=60 steps=3 format=mat, scored: run
    --config tracks estimator=file estimator.file.path=estimates.csv bound=pcrb, checked: check model.file=gauge.py
    log.file=gauge.csv log.y=level log.missing=-999 log.truth.x=true estimator=ekf, fitted: 'fit model.file=gauge.py
    log.file=gauge.csv log.y=level log.missing=-999 log.truth.x=true free=[q,r] limits.q=[0,50]', on_log: run
    --config fitted bound=pcrb runs=40, solved: 'solve model=python model.file=model.py estimator=ekf
    vary.model.args.r=[0.1,10] target=0.8 runs=200 steps=2', required: 'run model=python model.file=model.py
    estimator=ekf bound=none percentiles=[50,90] accuracy=1 budget=true report.step=last runs=200 steps=2',
  required_halfway: 'run model=growth percentiles=[50,90] accuracy=1 runs=600 steps=3', cluttered: run
    model=python model.file=clutter.py runs=60 steps=3 estimator=pda bound=pcrb lost_distance=3, ranges: map
    survey.beacons=nodes.csv survey.range_std=0.3 cell=2}
experiments: [fritsche_fig1, fritsche_fig3, liu_fig4, liu_fig8, liu_tables_central, liu_tables_dgp, pendulum_fig2,
  pishdad_best, pishdad_fig1, pishdad_fig2, pishdad_fig3, zhao_fig3, zhao_fig3_seeds, zhao_fig5, zhao_fig7,
  zhao_fig8, zhao_fig9]
launchers: [joblib, submitit_local, submitit_slurm]
keys:
  run model=case0:
    model.start: null
    model.position_std: 1.0
    model.motion.sigma_w: 1.0
    model.motion.velocity_std: 0.5
    model.radio.distance_floor: 0.3
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
    survey.train: null
    survey.test: null
    survey.beacons: null
    survey.truth: null
    survey.use: null
    survey.header.time: null
    survey.header.x: null
    survey.header.y: null
    survey.header.z: null
    survey.header.position: null
    survey.header.beacon: null
    survey.header.rss: null
    survey.header.range: null
    survey.header.device: null
    survey.header.node_x: null
    survey.header.node_y: null
    survey.header.node_z: null
    survey.sheet: null
    survey.encoding: null
    survey.most_nodes: null
    survey.rss_scale: 1
    survey.rss_offset: 0
    survey.length_unit: null
    survey.range_unit: null
    survey.range_std: null
    survey.area: null
    survey.columns: null
    survey.truth_columns: null
    survey.floor: -150
    survey.gap: null
    survey.time_unit: null
  run model=case1:
    model.start: null
    model.position_std: 1.0
    model.motion.sigma_w: 1.0
    model.motion.velocity_std: 0.5
    model.gp_error: white
    model.radio.distance_floor: 0.3
    model.radio.kernel: squared_exponential
    model.radio.shared_kernel: true
    model.radio.training_size: 600
    model.radio.fitting_size: 600
    model.radio.committee: none
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
    survey.train: null
    survey.test: null
    survey.beacons: null
    survey.truth: null
    survey.use: null
    survey.header.time: null
    survey.header.x: null
    survey.header.y: null
    survey.header.z: null
    survey.header.position: null
    survey.header.beacon: null
    survey.header.rss: null
    survey.header.range: null
    survey.header.device: null
    survey.header.node_x: null
    survey.header.node_y: null
    survey.header.node_z: null
    survey.sheet: null
    survey.encoding: null
    survey.most_nodes: null
    survey.rss_scale: 1
    survey.rss_offset: 0
    survey.length_unit: null
    survey.range_unit: null
    survey.range_std: null
    survey.area: null
    survey.columns: null
    survey.truth_columns: null
    survey.floor: -150
    survey.gap: null
    survey.time_unit: null
  run model=case2:
    model.start: null
    model.position_std: 1.0
    model.gp_error: white
    model.motion.mean: zero
    model.motion.kernel: squared_exponential
    model.motion.shared_kernel: true
    model.motion.training_size: 600
    model.radio.distance_floor: 0.3
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 150
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
    survey.train: null
    survey.test: null
    survey.beacons: null
    survey.truth: null
    survey.use: null
    survey.header.time: null
    survey.header.x: null
    survey.header.y: null
    survey.header.z: null
    survey.header.position: null
    survey.header.beacon: null
    survey.header.rss: null
    survey.header.range: null
    survey.header.device: null
    survey.header.node_x: null
    survey.header.node_y: null
    survey.header.node_z: null
    survey.sheet: null
    survey.encoding: null
    survey.most_nodes: null
    survey.rss_scale: 1
    survey.rss_offset: 0
    survey.length_unit: null
    survey.range_unit: null
    survey.range_std: null
    survey.area: null
    survey.columns: null
    survey.truth_columns: null
    survey.floor: -150
    survey.gap: null
    survey.time_unit: null
  run model=case3:
    model.start: null
    model.position_std: 1.0
    model.gp_error: white
    model.motion.mean: zero
    model.motion.kernel: squared_exponential
    model.motion.shared_kernel: true
    model.motion.training_size: 600
    model.radio.distance_floor: 0.3
    model.radio.kernel: squared_exponential
    model.radio.shared_kernel: true
    model.radio.training_size: 600
    model.radio.fitting_size: 600
    model.radio.committee: none
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 150
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
    survey.train: null
    survey.test: null
    survey.beacons: null
    survey.truth: null
    survey.use: null
    survey.header.time: null
    survey.header.x: null
    survey.header.y: null
    survey.header.z: null
    survey.header.position: null
    survey.header.beacon: null
    survey.header.rss: null
    survey.header.range: null
    survey.header.device: null
    survey.header.node_x: null
    survey.header.node_y: null
    survey.header.node_z: null
    survey.sheet: null
    survey.encoding: null
    survey.most_nodes: null
    survey.rss_scale: 1
    survey.rss_offset: 0
    survey.length_unit: null
    survey.range_unit: null
    survey.range_std: null
    survey.area: null
    survey.columns: null
    survey.truth_columns: null
    survey.floor: -150
    survey.gap: null
    survey.time_unit: null
  run model=gm:
    model.mixture: 1
    model.separation: 1.0
    model.gain: printed
    model.weights: null
    model.means: null
    model.variances: null
    estimator.kf.gate: null
    estimator.gsf.components: 1
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 100
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=growth:
    model.alpha: 1.0
    model.beta: 5.0
    model.gamma: 8.0
    model.kappa: 0.05
    model.q: 1.0
    model.r: 1.0
    model.p0: 1.0
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 10000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=growth_bimodal:
    model.alpha: 1.0
    model.beta: 0.0
    model.gamma: 0.0
    model.kappa: 0.05
    model.q: 1.0
    model.r: 1.0
    model.p0: 1.0
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 10000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=linear:
    model.F:
    - [1, 1]
    - [0, 1]
    model.Q:
    - [0.02, 0.03]
    - [0.03, 0.06]
    model.H:
    - [1, 0]
    model.R:
    - [1]
    model.m0: null
    model.P0: null
    model.states: null
    estimator.kf.gate: null
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=pendulum:
    model.dt: 0.001
    model.g: 100.0
    model.q: [0.0001, 0.0001]
    model.r: 0.01
    estimator.ekf.gate: null
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 400
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=python:
    model.file: null
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 30
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=scalar_gp:
    model.training_size: 200
    model.training_seed: 0
    model.kernel: squared_exponential
    model.gp_error: white
    estimator.pf.particles: 1000
    estimator.pf.resampling: systematic
    estimator.pf.threshold: 0.6666666666666666
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    runs: 1000
    precision: null
    steps: 20
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run model=wsn:
    model.scenario: s1
    model.noise: 1.0
    model.clutter: 1.0
    model.target_rate: 1.0
    model.sensors: 250
    model.layout: random
    model.side: 1000.0
    model.range: 50.0
    model.routes.s1.start: [100, 100]
    model.routes.s1.heading: 60
    model.routes.s1.speed: 20
    model.routes.s1.turns:
    - [25, 0, -80]
    - [45, 0, 90]
    - [67, 0, 100]
    - [85, 0, 60]
    model.routes.s1.q: 0.002
    model.routes.s2.start: [697, 670]
    model.routes.s2.heading: 35
    model.routes.s2.speed: 20
    model.routes.s2.turns:
    - [11, 10, 200]
    - [67, 10, -200]
    - [82, 10, 200]
    model.routes.s2.q: 0.002
    model.routes.s3.start: [96, 98]
    model.routes.s3.heading: 45
    model.routes.s3.speed: 20
    model.routes.s3.turns:
    - [45, 9, -270]
    - [60, 9, 270]
    - [78, 9, 270]
    model.routes.s3.q: 0.002
    model.routes.s4.start: [100, 100]
    model.routes.s4.heading: 45
    model.routes.s4.speed: 11.3
    model.routes.s4.most_acceleration: 50
    model.routes.s4.idle_probability: 0.4
    model.routes.s4.correlation_time: 0.01
    model.routes.singer.start: [100, 100]
    model.routes.singer.heading: 45
    model.routes.singer.speed: 11.3
    model.routes.singer.most_acceleration: 3
    model.routes.singer.idle_probability: 0.4
    model.routes.singer.correlation_time: 5
    model.routes.random_turns.start: [500, 500]
    model.routes.random_turns.heading: 45
    model.routes.random_turns.speed: 20
    model.routes.random_turns.rates: [0, 0.55, 0.49, -0.55, -0.49]
    model.routes.random_turns.chain:
    - [0.84, 0.05, 0.03, 0.05, 0.03]
    - [0.05, 0.88, 0.07, 0, 0]
    - [0.03, 0.07, 0.9, 0, 0]
    - [0.05, 0, 0, 0.88, 0.07]
    - [0.03, 0, 0, 0.07, 0.9]
    model.routes.random_turns.initial: [0.6, 0.1, 0.1, 0.1, 0.1]
    model.routes.random_turns.q: 0.5
    estimator.dgp.window: 3
    estimator.dgp.inputs: temporal
    estimator.dgp.iterations: 5
    estimator.dgp.deviation: 400.0
    estimator.dgp.noise: 3.0
    estimator.dgp.length: 20.0
    estimator.dgp.stiffness: 5.0
    estimator.dgp.cluster_radius: 0.0
    estimator.dgp.aggregation: rbcm
    estimator.central_gp.window: 2
    estimator.central_gp.inputs: temporal
    estimator.central_gp.iterations: 5
    estimator.central_gp.deviation: 400.0
    estimator.central_gp.noise: 3.0
    estimator.central_gp.length: 20.0
    estimator.central_gp.stiffness: 5.0
    estimator.central_gp.cluster_radius: 0.0
    estimator.hybrid.window: 2
    estimator.hybrid.inputs: temporal
    estimator.hybrid.iterations: 5
    estimator.hybrid.deviation: 400.0
    estimator.hybrid.noise: 3.0
    estimator.hybrid.length: 20.0
    estimator.hybrid.stiffness: 5.0
    estimator.hybrid.cluster_radius: 0.0
    estimator.hybrid.aggregation: rbcm
    estimator.hybrid.update: exact
    estimator.cpf.particles: 2000
    estimator.cpf.q: 30.0
    bound.pcrb.prediction: 0
    bound.pcrb.smoothing: false
    bound.pcrb.along_track: false
    bound.ucb.confidence: 0.997
    runs: 100
    precision: null
    steps: 100
    percentiles: []
    accuracy: null
    budget: false
    lost_distance: null
    report.component: null
    report.step: null
    report.metric: null
    report.source: null
    seed: 0
    threads: null
    compile: true
    config_dir: null
    out: null
  run estimator=central_gp: {estimator.central_gp.window: 2, estimator.central_gp.inputs: temporal, estimator.central_gp.iterations: 5,
    estimator.central_gp.deviation: 400.0, estimator.central_gp.noise: 3.0, estimator.central_gp.length: 20.0,
    estimator.central_gp.stiffness: 5.0, estimator.central_gp.cluster_radius: 0.0}
  run estimator=cpf: {estimator.cpf.particles: 2000, estimator.cpf.q: 30.0}
  run estimator=dgp: {estimator.dgp.window: 3, estimator.dgp.inputs: temporal, estimator.dgp.iterations: 5,
    estimator.dgp.deviation: 400.0, estimator.dgp.noise: 3.0, estimator.dgp.length: 20.0, estimator.dgp.stiffness: 5.0,
    estimator.dgp.cluster_radius: 0.0, estimator.dgp.aggregation: rbcm}
  run estimator=ekf: {estimator.ekf.gate: null}
  run estimator=file: {estimator.file.path: null, estimator.file.simulated: null}
  run estimator=grid: {estimator.grid.cells: 250000}
  run estimator=gsf: {estimator.gsf.components: 1}
  run estimator=gsf_r: {}
  run estimator=guided_pf: {estimator.guided_pf.particles: 1000, estimator.guided_pf.proposal: restarted}
  run estimator=hybrid: {estimator.hybrid.window: 2, estimator.hybrid.inputs: temporal, estimator.hybrid.iterations: 5,
    estimator.hybrid.deviation: 400.0, estimator.hybrid.noise: 3.0, estimator.hybrid.length: 20.0, estimator.hybrid.stiffness: 5.0,
    estimator.hybrid.cluster_radius: 0.0, estimator.hybrid.aggregation: rbcm, estimator.hybrid.update: exact}
  run estimator=imm: {estimator.imm.gate_probability: 0.99, estimator.imm.association: pda}
  run estimator=kf: {estimator.kf.gate: null}
  run estimator=matched: {}
  run estimator=pda: {estimator.pda.gate_probability: 0.99, estimator.pda.association: pda}
  run estimator=pf: {estimator.pf.particles: 1000, estimator.pf.resampling: systematic, estimator.pf.threshold: 0.6666666666666666}
  run estimator=python: {estimator.python.file: null}
  run estimator=ukf: {estimator.ukf.alpha: 1.0, estimator.ukf.beta: 2.0, estimator.ukf.kappa: 0.0, estimator.ukf.gate: null}
  run estimator=none: {}
  run bound=best: {bound.best.tolerance: 0.05, bound.best.effort: 1.0}
  run bound=gsf_r: {}
  run bound=hidden_truth: {bound.hidden_truth.particles: 1000, bound.hidden_truth.proposal: bootstrap}
  run bound=joint_conditional: {bound.joint_conditional.particles: 1000}
  run bound=joint_conditional_approx: {bound.joint_conditional_approx.particles: 1000}
  run bound=lmmse: {}
  run bound=marginal: {bound.marginal.particles: 1000, bound.marginal.points: 12}
  run bound=marginal_conditional: {bound.marginal_conditional.particles: 1000, bound.marginal_conditional.points: 12}
  run bound=matched: {}
  run bound=mean_jacobian: {}
  run bound=mixture_upper: {}
  run bound=parametric: {}
  run bound=pcrb: {bound.pcrb.prediction: 0, bound.pcrb.smoothing: false, bound.pcrb.along_track: false}
  run bound=ucb: {bound.ucb.confidence: 0.997}
  run bound=van_trees: {}
  run bound=none: {}
  run executor=dask: {executor.address: null, executor.workers: null, executor.timeout: 10}
  run executor=threads: {}
  replay: {model.start: null, model.position_std: 1.0, model.motion.sigma_w: null, model.motion.velocity_std: 0.5,
    model.gp_error: white, model.radio.distance_floor: 0.3, model.radio.kernel: squared_exponential, model.radio.shared_kernel: true,
    model.radio.training_size: null, model.radio.fitting_size: 600, model.radio.committee: none, estimator.pf.particles: 2000,
    estimator.pf.resampling: systematic, estimator.pf.threshold: 0.6666666666666666, forecast: true, accuracy: 1.0,
    correlated: true, tuned: true, widening: 1.5, offset: null, runs: 16, seed: 0, threads: null, floor_plan: null,
    floor_extent: null, config_dir: null, out: null, survey.train: null, survey.test: null, survey.beacons: null,
    survey.truth: null, survey.use: null, survey.header.time: null, survey.header.x: null, survey.header.y: null,
    survey.header.z: null, survey.header.position: null, survey.header.beacon: null, survey.header.rss: null,
    survey.header.range: null, survey.header.device: null, survey.header.node_x: null, survey.header.node_y: null,
    survey.header.node_z: null, survey.sheet: null, survey.encoding: null, survey.most_nodes: null, survey.rss_scale: 1,
    survey.rss_offset: 0, survey.length_unit: null, survey.range_unit: null, survey.range_std: null, survey.area: null,
    survey.columns: null, survey.truth_columns: null, survey.floor: -150, survey.gap: null, survey.time_unit: null}
  map: {model.start: null, model.position_std: 1.0, model.motion.sigma_w: null, model.motion.velocity_std: 0.5,
    model.gp_error: white, model.radio.distance_floor: 0.3, model.radio.kernel: squared_exponential, model.radio.shared_kernel: true,
    model.radio.training_size: null, model.radio.fitting_size: 600, model.radio.committee: none, forecast: true,
    accuracy: 1.0, cell: null, reach: 2.0, threads: null, floor_plan: null, floor_extent: null, config_dir: null,
    out: null, survey.train: null, survey.test: null, survey.beacons: null, survey.truth: null, survey.use: null,
    survey.header.time: null, survey.header.x: null, survey.header.y: null, survey.header.z: null, survey.header.position: null,
    survey.header.beacon: null, survey.header.rss: null, survey.header.range: null, survey.header.device: null,
    survey.header.node_x: null, survey.header.node_y: null, survey.header.node_z: null, survey.sheet: null,
    survey.encoding: null, survey.most_nodes: null, survey.rss_scale: 1, survey.rss_offset: 0, survey.length_unit: null,
    survey.range_unit: null, survey.range_std: null, survey.area: null, survey.columns: null, survey.truth_columns: null,
    survey.floor: -150, survey.gap: null, survey.time_unit: null}
  place: {model.start: null, model.position_std: 1.0, model.motion.sigma_w: null, model.motion.velocity_std: 0.5,
    model.gp_error: white, model.radio.distance_floor: 0.3, model.radio.kernel: squared_exponential, model.radio.shared_kernel: true,
    model.radio.training_size: null, model.radio.fitting_size: 600, model.radio.committee: none, keep: null,
    add: null, cell: null, forecast: true, threads: null, floor_plan: null, floor_extent: null, config_dir: null,
    out: null, survey.train: null, survey.test: null, survey.beacons: null, survey.truth: null, survey.use: null,
    survey.header.time: null, survey.header.x: null, survey.header.y: null, survey.header.z: null, survey.header.position: null,
    survey.header.beacon: null, survey.header.rss: null, survey.header.range: null, survey.header.device: null,
    survey.header.node_x: null, survey.header.node_y: null, survey.header.node_z: null, survey.sheet: null,
    survey.encoding: null, survey.most_nodes: null, survey.rss_scale: 1, survey.rss_offset: 0, survey.length_unit: null,
    survey.range_unit: null, survey.range_std: null, survey.area: null, survey.columns: null, survey.truth_columns: null,
    survey.floor: -150, survey.gap: null, survey.time_unit: null}
  check: {model.file: null, seed: 0, compile: true, config_dir: null, out: null, log.file: null, log.y: null,
    log.valid: null, log.missing: null, log.first_step: 1, log.sheet: null, log.encoding: null}
  fit: {model.file: null, free: null, seed: 0, compile: true, config_dir: null, out: null, log.file: null,
    log.y: null, log.valid: null, log.missing: null, log.first_step: 1, log.sheet: null, log.encoding: null}
signatures:
  Additive:
  - [function, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [noise, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [jacobian, POSITIONAL_OR_KEYWORD, None]
  - [angles, KEYWORD_ONLY, ()]
  Additive.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Additive.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Additive.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Clutter:
  - [rate, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [low, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [high, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Committee:
  - [inputs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [targets, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [experts, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [variance, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [length, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [noise, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [aggregation, KEYWORD_ONLY, '''rbcm''']
  - [kernel, KEYWORD_ONLY, '''squared_exponential''']
  Committee.error_bound:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [inputs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [confidence, POSITIONAL_OR_KEYWORD, '0.997']
  Committee.fit:
  - [inputs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [targets, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [experts, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [aggregation, KEYWORD_ONLY, '''rbcm''']
  - [kernel, KEYWORD_ONLY, '''squared_exponential''']
  Committee.predict:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [inputs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  ConditionalGaussian:
  - [mean, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [cov, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [angles, KEYWORD_ONLY, ()]
  ConditionalGaussian.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  ConditionalGaussian.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  ConditionalGaussian.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Custom:
  - [sample, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [log_density, POSITIONAL_OR_KEYWORD, None]
  - [angles, KEYWORD_ONLY, ()]
  Custom.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Custom.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Custom.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Driven:
  - [move, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [noise, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [angles, KEYWORD_ONLY, ()]
  Driven.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Driven.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Driven.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Gaussian:
  - [mean, POSITIONAL_OR_KEYWORD, None]
  - [cov, KEYWORD_ONLY, <class 'inspect._empty'>]
  GaussianMixture:
  - [weights, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [means, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [covs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  GaussianMixture.divergence:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  GaussianMixture.fisher_information:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  GaussianMixture.fit:
  - [samples, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [clusters, POSITIONAL_OR_KEYWORD, None]
  - [seed, POSITIONAL_OR_KEYWORD, '0']
  GaussianProcess:
  - [inputs, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [targets, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [states, KEYWORD_ONLY, None]
  - [mean, KEYWORD_ONLY, '''constant''']
  - [kernel, KEYWORD_ONLY, '''squared_exponential''']
  - [shared_kernel, KEYWORD_ONLY, 'False']
  - [variance, KEYWORD_ONLY, None]
  - [length, KEYWORD_ONLY, None]
  - [noise, KEYWORD_ONLY, None]
  GaussianProcess.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  GaussianProcess.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  GaussianProcess.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Model:
  - [states, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [prior, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [transition, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [measurement, KEYWORD_ONLY, <class 'inspect._empty'>]
  - [groups, KEYWORD_ONLY, <factory>]
  - [units, KEYWORD_ONLY, <factory>]
  - [detection_probability, KEYWORD_ONLY, '1.0']
  - [track, KEYWORD_ONLY, None]
  - [dt, KEYWORD_ONLY, None]
  Result:
  - [metrics, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [record, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [tables, POSITIONAL_OR_KEYWORD, <factory>]
  Result.plot:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [component, POSITIONAL_OR_KEYWORD, None]
  - [step, POSITIONAL_OR_KEYWORD, None]
  - [metric, POSITIONAL_OR_KEYWORD, None]
  - [source, POSITIONAL_OR_KEYWORD, None]
  Result.summary:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [component, POSITIONAL_OR_KEYWORD, None]
  - [step, POSITIONAL_OR_KEYWORD, None]
  - [metric, POSITIONAL_OR_KEYWORD, None]
  - [source, POSITIONAL_OR_KEYWORD, None]
  Sensor:
  - [measurement, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [due, POSITIONAL_OR_KEYWORD, None]
  - [detection_probability, POSITIONAL_OR_KEYWORD, '1.0']
  - [clutter, POSITIONAL_OR_KEYWORD, None]
  StudentT:
  - [dof, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [scale, POSITIONAL_OR_KEYWORD, '1.0']
  - [mean, POSITIONAL_OR_KEYWORD, None]
  Switching:
  - [transitions, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [chain, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [initial, POSITIONAL_OR_KEYWORD, None]
  Switching.cov:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Switching.mean:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Switching.slope:
  - [self, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [x, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [k, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  Uniform:
  - [low, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [high, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  check:
  - [model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [y, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [estimator, POSITIONAL_OR_KEYWORD, None]
  - [truth, KEYWORD_ONLY, None]
  - [seed, KEYWORD_ONLY, '0']
  - [compile, KEYWORD_ONLY, 'True']
  - [options, VAR_KEYWORD, <class 'inspect._empty'>]
  estimate:
  - [model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [y, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [estimator, POSITIONAL_OR_KEYWORD, '''pf''']
  - [smooth, KEYWORD_ONLY, 'False']
  - [seed, KEYWORD_ONLY, '0']
  - [threads, KEYWORD_ONLY, None]
  - [compile, KEYWORD_ONLY, 'True']
  - [options, VAR_KEYWORD, <class 'inspect._empty'>]
  fit:
  - [build, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [y, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [parameters, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [estimator, POSITIONAL_OR_KEYWORD, None]
  - [truth, KEYWORD_ONLY, None]
  - [log, KEYWORD_ONLY, None]
  - [seed, KEYWORD_ONLY, '0']
  - [compile, KEYWORD_ONLY, 'True']
  - [progress, KEYWORD_ONLY, 'True']
  - [options, VAR_KEYWORD, <class 'inspect._empty'>]
  from_stonesoup:
  - [transition_model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [measurement_model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [prior, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [dt, POSITIONAL_OR_KEYWORD, '1.0']
  - [states, KEYWORD_ONLY, None]
  - [groups, KEYWORD_ONLY, None]
  - [units, KEYWORD_ONLY, None]
  - [detection_probability, KEYWORD_ONLY, '1.0']
  - [clutter, KEYWORD_ONLY, None]
  load:
  - [folder, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  run:
  - [model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [estimators, KEYWORD_ONLY, '(''pf'',)']
  - [bounds, KEYWORD_ONLY, '(''pcrb'',)']
  - [runs, KEYWORD_ONLY, '1000']
  - [steps, KEYWORD_ONLY, '30']
  - [seed, KEYWORD_ONLY, '0']
  - [threads, KEYWORD_ONLY, None]
  - [precision, KEYWORD_ONLY, None]
  - [compile, KEYWORD_ONLY, 'True']
  - [percentiles, KEYWORD_ONLY, ()]
  - [accuracy, KEYWORD_ONLY, None]
  - [budget, KEYWORD_ONLY, 'False']
  - [lost_distance, KEYWORD_ONLY, None]
  - [progress, KEYWORD_ONLY, 'True']
  simulate:
  - [model, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [runs, KEYWORD_ONLY, '1000']
  - [steps, KEYWORD_ONLY, '30']
  - [seed, KEYWORD_ONLY, '0']
  - [compile, KEYWORD_ONLY, 'True']
  solve:
  - [build, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [parameters, POSITIONAL_OR_KEYWORD, <class 'inspect._empty'>]
  - [target, POSITIONAL_OR_KEYWORD, None]
  - [source, KEYWORD_ONLY, None]
  - [metric, KEYWORD_ONLY, '''rmse''']
  - [component, KEYWORD_ONLY, None]
  - [step, KEYWORD_ONLY, '''whole''']
  - [estimators, KEYWORD_ONLY, None]
  - [bounds, KEYWORD_ONLY, None]
  - [accuracy, KEYWORD_ONLY, None]
  - [lost_distance, KEYWORD_ONLY, None]
  - [runs, KEYWORD_ONLY, '1000']
  - [steps, KEYWORD_ONLY, '30']
  - [seed, KEYWORD_ONLY, '0']
  - [threads, KEYWORD_ONLY, None]
  - [compile, KEYWORD_ONLY, 'True']
  - [progress, KEYWORD_ONLY, 'True']
  - [out, KEYWORD_ONLY, None]
attributes:
  Additive: [angles, cov, function, jacobian, mean, noise, size, slope]
  Clutter: [high, low, rate]
  Committee: [error_bound, fit, predict]
  ConditionalGaussian: [angles, cov, mean, size, slope]
  Custom: [angles, cov, mean, size, slope]
  Driven: [angles, cov, mean, move, noise, size, slope]
  Gaussian: [cov, mean]
  GaussianMixture: [cov, covs, divergence, fisher_information, fit, mean, means, weights]
  GaussianProcess: [angles, cov, mean, size, slope]
  Model: [detection_probability, dt, groups, measurement, prior, states, track, transition, units]
  Result: [metrics, plot, record, summary, tables]
  Sensor: []
  StudentT: [cov, dof, mean, scale]
  Switching: [angles, chain, cov, initial, mean, size, slope, transitions]
  Uniform: [cov, high, low, mean]
