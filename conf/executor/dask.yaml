# The workers of a Dask cluster.
name: dask
_target_: gpbounds.experiment.executors.Dask
address: null  # of a scheduler, as tcp://host:8786; without it, a local cluster is started
workers: null  # processes of the local cluster; by default one for each of `threads`
timeout: 10  # seconds to wait for the scheduler
