"""Attendance zones and districts that keep communities together: `otuclust communities`.

Start at `run.py`, which lists the stages of a run. These words have one meaning throughout:

unit       A small area, such as a census block, that goes to one centre as a whole.
site       A place that may be a centre: a facility such as a school or, for districts, a unit.
centre     A site that the plan uses.
zone       The units of one centre: a school's attendance zone, or a district.
load       The people in a zone.
community  Units that should share a zone, such as a neighbourhood.
separation The share of a community's pairs of people who are in different zones.
psi        The most separation that is wanted for a community.
rule       Something that the planner asks for, with its option, its check and its words.
limit      What a rule means for the searches, which know limits and no rules.
block      What a search moves: one unit, or several that must stay together.
"""
