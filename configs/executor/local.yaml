# Processes on this machine, by default one for each core; workers=1 stays in the calling process.
name: local
workers: null
