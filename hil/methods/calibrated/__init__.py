"""The `calibrated` method: fit, calibrate on other pairs, and enclose. It needs no prior.

steps, surfaces, fitting, support   the fit, its scale, and where it may be used
angles                              how the fit sees a periodic state
calibration, predictor              the width of the boxes, and the boxes themselves
resolution, abstraction, table      the grid, the game on it, and the image
selection, study, method            what is picked, a campaign on its pairs, and the stages
diagnosis, obstacles                why nothing was won
cures, nearest                      what might help
reruns, periods, stand_in           how that is tried
"""
