"""What to change when a worst-case method wins nothing, or little. All of it is tried first.

diagnosis                        the advice, in words
edges                            for a refuted prior: a state that wraps or stops
order, search                    what is tried first, and the mildest settings that win
knobs, shapes, priors, specs     the settings that there are to try
trials                           runs the method on a changed campaign
stand_in                         answers the experiments that were never made
"""
