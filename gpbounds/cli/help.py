"""The help texts."""

MAIN = """\
gpbounds: how well any filter could do on a tracking problem, and how far a given one is from that.

usage:
  gpbounds run [key=value ...]   simulate, filter, and compute bounds
  gpbounds list [NAME]           the models, estimators and bounds, or the options of one
  gpbounds --version

Start with:
  gpbounds run model=case3 bound=pcrb
  gpbounds run --help"""

RUN = """\
usage: gpbounds run [-m] [--config FILE] [key=value ...]

Simulates tracks from a model, runs filters on them, and computes bounds on the error of any filter.
Prints a summary, and writes metrics.csv, metrics.parquet, plot.png, config.yaml and run.json.

keys:
  model=NAME         see `gpbounds list`; each brings its own estimator, bound, runs and steps
  estimator=NAME     one, a list such as [a,b], or none
  bound=NAME         one, a list, or none
  runs=N             Monte Carlo runs; four times as many halve the standard errors
  steps=N            steps in each run
  seed=N             the same seed gives the same numbers (default 0)
  threads=N          default: all cores; it changes no number
  out=FOLDER         default: a new folder under runs/
  survey.train=PATH  fit case0 to case3 to your walks: a file, a folder or a glob
  survey.beacons=FILE, survey.test=PATH, survey.columns=[...]    see `gpbounds list case3`
  model=python model.file=FILE +model.args.NAME=VALUE    your own model, from its build()
  estimator=python estimator.python.file=FILE            your own estimate(model, y)
  Each choice has options, such as estimator.pf.particles=500. `gpbounds list pf` shows them.

flags:
  -m, --multirun     run every combination of comma-separated values, each in its own folder
  --config FILE      start from a result's config.yaml
  --config-dir DIR   add the models in DIR/model/*.yaml

examples:
  gpbounds run model=case3 bound=pcrb
  gpbounds run model=case1 bound=parametric steps=150
  gpbounds run model=case3 survey.train=walks/ survey.beacons=nodes.csv
  gpbounds run -m model=case2,case3 estimator.pf.particles=100,1000"""

LIST = """\
usage: gpbounds list [NAME]

Shows the models, estimators and bounds. With a NAME, shows its options and their defaults."""
