"""The `calibrated` method: fit, calibrate on other pairs, and enclose. It needs no prior.

steps, surfaces, fitting, support   the fit, its scale, and where it may be used
calibration, predictor              the width of the boxes, and the boxes themselves
resolution, abstraction, table      the grid, the game on it, and the image
selection, diagnosis, method        what is picked, why nothing was won, and the stages
"""
