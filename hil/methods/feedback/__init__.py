"""The `feedback` method: a linear model, gains with integral action, and a measured band.

ranges, plant                   the model that the samples give
gains, loop, search, regulator  the gains, and the law that they make
band, moves, summary            the band, the set-points in reach, and the model in figures
budget, visits, calibration     the closed loop that measures the band
log_check                       a log in its place
obstacles, words                why there is no controller, and what a result says
traits, method, checks, policy  the method as the rest of `hil` sees it
single_loop                     the method for one state and one input that run in open loop
with_tube, tube_words           the method for any other rig, whose claim comes from a tube
tours, lead_in, ranges_kept     the loops that calibrate that tube, and the limits that it keeps
by_episodes, learning, falls    the same for a rig that falls over, and why it was not learned
"""
