# A Dask cluster: the one whose scheduler is at `address`, or else one started on this machine.
name: dask
workers: null
address: null
timeout: 60.0
