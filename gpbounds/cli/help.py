"""The help texts."""

from gpbounds.cli import listing

MAIN = """\
gpbounds: how well any filter could do on a tracking problem, and how far a given one is from that.

usage:
  gpbounds run [key=value ...]      simulate, filter, and compute bounds
  gpbounds show FILE...             list the streams, columns, rates and gaps of a recorded log
  gpbounds check [key=value ...]    test whether a model can be believed, given a recorded log
  gpbounds fit [key=value ...]      fit a model's parameters to a recorded log
  gpbounds repair [key=value ...]   find the error terms that a model lacks, from a recorded log
  gpbounds solve [key=value ...]    find the parameter that meets a requirement, or tune a filter
  gpbounds simulate [key=value ...] write the runs to files, for a filter in another program
  gpbounds replay [key=value ...]   filter recorded walks, and check the model against them
  gpbounds map [key=value ...]      map the accuracy over a surveyed floor
  gpbounds place [key=value ...]    choose among the nodes, or place new ones
  gpbounds plot DIR                 draw a result again from its files
  gpbounds figures [key=value ...]  the papers' figures, and whether their claims hold
  gpbounds list [NAME]              the models, estimators and bounds, or the options of one
  gpbounds examples [DIR]           copy the example models, which the tutorials use
  gpbounds --version

Start with:
  gpbounds run model=case3 bound=[pcrb,best]
  gpbounds run --help"""

RUN = """\
usage: gpbounds run [-m] [--config FILE] [key=value ...]

Simulates tracks from a model, runs filters on them, and computes bounds on the error of any filter.
Prints a summary, and writes metrics.csv, metrics.parquet, plot.png, config.yaml and run.json.

keys:
  model=NAME         see `gpbounds list`; each brings its own estimator, bound, runs and steps
  estimator=NAME     one, a list such as [a,b], or none
  bound=NAME         one, a list, or none; best gives the best possible error as a range
  runs=N             Monte Carlo runs; four times as many halve the standard errors
  steps=N            steps in each run
  percentiles=[50,95]    add these percentiles of the error, for the filters and for best
  accuracy=2         add the share of errors within that distance; with a percentile, a verdict
  budget=true        add each noise's share of the mean squared error
  lost_distance=50   add the share of the tracks whose error is past that distance
  report.component=NAME, report.step=N, report.metric=NAME, report.source=NAME
                     what the summary, the plot and a sweep's table are about; the step may
                     also be whole, last or worst
  seed=N             the same seed gives the same numbers (default 0)
  threads=N          default: all cores; it changes no number
  compile=false      call the model's functions as they are written, which is slower
  precision=0.01     stop before `runs` once all relative standard errors are below it
  out=FOLDER         default: a new folder under runs/; the same again goes on where it stopped
  executor=dask      spread the runs over a Dask cluster: a local one, or executor.address=...
  hydra/launcher=NAME    with -m, run the points through joblib, submitit_local or submitit_slurm
  survey.train=PATH  fit case0 to case3 to your walks: a file, a folder or a glob
  survey.beacons=FILE, survey.test=PATH, survey.columns=[...]    see `gpbounds list case3`
  model=python model.file=FILE +model.args.NAME=VALUE    your own model, from its build()
  "model.errors=[{kind:drift,where:range,std:0.03,seconds:1.2}]"    error terms, for any model
  estimator=python estimator.python.file=FILE            your own estimate(model, y)
  estimator=file estimator.file.path=FILE                see `gpbounds simulate --help`
  +estimator.few.use=pf +estimator.few.particles=100     a filter once more, as "few"
  +estimator.ekf.model.KEY=VALUE                         it believes the model with that change
  log.file=FILE log.y=[a,b]     runs with the length, inputs and silences of a recorded log
  tracks=recorded    keep every run on the log's smoothed track, or on Model(track=...); the
                     bounds are then those of that trip, for unbiased filters
  outage.start=100 outage.length=30    silence the sensors for so many seconds (or steps, if the
                     model has no time), and end the run there; outage.names=[fix] picks some
  experiment=NAME scale=NAME    the experiment behind a paper's figure, such as zhao_fig9
  Each choice has options, such as estimator.pf.particles=500. `gpbounds list pf` shows them.

flags:
  -m, --multirun     run every combination of comma-separated values, each in its own folder
  --config FILE      start from a result's config.yaml
  --cfg job          print the config, and run nothing
  --config-dir DIR   add the models in DIR/model/*.yaml

examples:
  gpbounds run model=case3 bound=[pcrb,best]
  gpbounds run model=case1 bound=parametric steps=150
  gpbounds run model=case3 survey.train=walks/ survey.beacons=nodes.csv
  gpbounds run -m model=case2,case3 estimator.pf.particles=100,1000"""

SOLVE = """\
usage: gpbounds solve [--config FILE] [key=value ...]

Finds the value of a key at which a figure meets its target. Without a target, it finds the values
of up to six keys at which the figure is best. With the same out, it goes on after a stop.

keys:
  vary.KEY=[low,high]    any key of run that takes a real number, with its range
  target=X               the figure's value
  report.metric=rmse     or p95_error, median_error, share_within, ...; with both percentiles
                         and accuracy, the default is the highest percentile
  report.component=NAME  a state or a group
  report.step=whole      or a number, last or worst
  report.source=NAME     by default the filter that is varied, named or in --config, or else best
  The other keys are those of run.

examples:
  gpbounds solve model=python model.file=radar.py "vary.model.args.sigma=[0.1,10]" target=2 \\
      report.metric=p95_error
  gpbounds solve model=python model.file=radar.py estimator=ekf \\
      "vary.estimator.ekf.model.args.q=[0.001,1]\""""

SIMULATE = """\
usage: gpbounds simulate [--config FILE] [key=value ...]

Writes the very runs that `gpbounds run` uses for the same model, steps and seed.

keys:
  model=NAME, runs=N, steps=N, seed=N, out=FOLDER    as for run
  format=csv    truth.csv (run, k, the states) and measurements.csv (run, k, y0, y1, ...)
                or parquet likewise; or npz or mat, with x (runs, steps + 1, states) and y

Write your estimates with the columns run, k and the states, or as an array `mean` of the shape
(runs, steps, states), and score them:
  gpbounds simulate model=growth out=tracks
  gpbounds run --config tracks estimator=file estimator.file.path=estimates.csv bound=best"""

PLOT = """\
usage: gpbounds plot DIR

Draws the pictures of a run, a sweep or any other result again, from the files in DIR alone."""

FIGURES = """\
usage: gpbounds figures [key=value ...]

Makes the figures and tables of the five papers, and index.html with a verdict on each claim.
Results are kept, so that only what has changed is computed again.

keys:
  scale=NAME    default (a few minutes), paper (the papers' run counts) or tiny (a trial)
  only=NAME     a paper (zhao, fritsche, pishdad, liu, pendulum), a figure (zhao_fig9), or a list
  out=FOLDER    default: runs/figures
  seed=N, threads=N
  survey.*      your survey in place of the generated office; see `gpbounds list case3`"""

LIST = """\
usage: gpbounds list [NAME]

Shows the models, estimators and bounds. With a NAME, shows its options and their defaults."""

EXAMPLES = """\
usage: gpbounds examples [DIR]

Copies the example models and filters to DIR, by default ./examples. It replaces no file."""

SHOW = """\
usage: gpbounds show FILE... [log.KEY=value ...]

Lists the streams of a recorded log with their columns, rates, gaps and suspicious values, and
prints a check command to start from. A FILE may be a table, a ROS bag, an MCAP, ULog, NMEA, GPX,
HDF5 or MATLAB file. FILE:STREAM shows one stream of it.

The keys are those of `gpbounds check --help` that say how a file is read, such as log.time_unit.

examples:
  gpbounds show imu.csv gps.nmea
  gpbounds show flight.ulg:sensor_combined"""

TEXTS = {"run": RUN, "simulate": SIMULATE, "plot": PLOT, "figures": FIGURES, "list": LIST}
TEXTS |= {"solve": SOLVE, "examples": EXAMPLES, "show": SHOW}
# The other commands, each with an example.
LOGS = {
    "check": 'model.file=robot.py log.file=drive.csv "log.y=[range,bearing]" log.truth.x=x_true',
    "fit": 'model.file=robot.py log.file=drive.csv "log.y=[range,bearing]" "free=[q,r]" out=fitted',
    "repair": "--config fitted log.truth.x=x_true out=repaired",
}
STUDIES = {
    "replay": "survey.train=walks/ survey.test=check.csv survey.beacons=nodes.csv",
    "map": "survey.train=walks/ survey.beacons=nodes.csv accuracy=0.5",
    "place": "survey.train=walks/ survey.beacons=nodes.csv keep=4",
}


def text_of(command: str) -> str:
    if command in TEXTS:
        return TEXTS[command]
    if command in LOGS:
        keys = [("model.file=FILE", "your model; its build may take `log`, the columns by name")]
        keys += [
            ("model.errors=[...]", "error terms to add, such as {kind:offset,where:y0,value:2}")
        ]
        keys += [("estimator=NAME", "by default, one that suits the model")]
        keys += [*listing.options("parts/log"), *listing.options("parts/outage")]
    else:
        keys = [("model=case1", "or case0, case2, case3; see `gpbounds list case1`")]
        if command == "replay":
            keys.append(("estimator=pf", "or ekf, ukf, python, or a list"))
        keys += [key for key in listing.options("parts/survey") if key[0].startswith("survey.")]
    keys += [key for key in listing.options(command) if not key[0].startswith("+")]
    return "\n".join(
        [
            f"usage: gpbounds {command} [--config FILE] [key=value ...]\n",
            listing.summary("", command),
            "\nkeys, with their defaults:",
            *(f"  {key:22} {comment}".rstrip() for key, comment in keys),
            f"\nexample:\n  gpbounds {command} {(LOGS | STUDIES)[command]}",
        ]
    )
