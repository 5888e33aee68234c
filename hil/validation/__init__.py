"""Puts a finished run to the test on a rig. See docs/validate.md.

bench     makes the fresh experiments and closed loops
checks    judges experiments against the prior and the certificate
loops     judges closed loops against the spec
outcome   the counts, as they are stored and printed
evidence  what a violation means for the verdict, now and in later runs
"""
