"""What is written as advice reads back as the same changes."""

import numpy as np
import pytest

from hil import load_campaign
from hil.methods.advice import per_state, percent, settings
from tests.support.advice import first_advice


def test_settings_read_back_from_the_first_sentence_that_has_any():
    changes = {
        "rig.period": 1e-05,
        "spec.reach": {"wheel speed": [-0.5, 2.0], "a`b. C": [0, 1]},
        "spec.stay": {},
        "spec.settle": True,
        "method.kind": "enclosure",
    }
    text = f"Mind `spec.stay` at 0.5. With 1.5 V, set {settings(changes)}. Or `seed = 2`."
    assert first_advice(text) == changes
    assert first_advice("Nothing helps, not even `state.cells`.") == {}


@pytest.mark.parametrize("name", ["speed", "wheel speed", "motor.speed", "=1+1"])
def test_a_state_of_any_name_can_be_advised_on(name):
    states = [{"name": each, "range": [0, 1], "cells": 3} for each in ("other", name)]
    campaign = load_campaign("dc-motor", {"state": states, "spec": {}, "deploy": {}})
    text = settings(per_state(campaign, {"cells": {1: np.int64(40)}}))
    assert load_campaign(campaign, first_advice(text)).problem().grid.shape == (3, 40)


def test_a_share_is_never_rounded_to_all_or_nothing():
    shares = [0, 0.0004, 0.048, 0.5, 0.9999, 1]
    assert list(map(percent, shares)) == ["0%", "0.04%", "4.8%", "50%", "99.9%", "100%"]
