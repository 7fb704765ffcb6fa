"""From reads to OTUs, and the commands around that: `sample`, `evaluate` and `calibrate`.

Start at `run.cluster_reads`, and then read `pipeline.run_stages`, which lists the stages.
"""
