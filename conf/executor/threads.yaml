# Threads of this process.
name: threads
_target_: gpbounds.experiment.executors.Threads
