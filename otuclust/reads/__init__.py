"""From the files of a sequencing study to its unique sequences and their counts.

Start at `reading.read_study`. It takes what `inputs.find_inputs` found, and returns a `Study`
together with an account of every read that was dropped.
"""
