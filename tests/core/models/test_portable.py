"""Models as plain data. The browser's tests hold the script that reads it to the same numbers."""

import json

import numpy as np
import pytest

import rsmcore
from rsmcore.models.portable import Portable
from rsmcore.results.landscape import Landscape


def test_a_formulas_models_become_json_whose_coding_is_the_models_own():
    def simulate(a, kind, rng):
        return {"y": (1 + a + (kind == "slow")) * rng.lognormal(0, 0.1), "z": a + 1}

    inputs = {"a": {"low": 0, "high": 2}, "kind": {"values": ["fast", "slow", "odd"]}}
    study = {"minimize": "quantile(y, 0.9) / z", "budget": 44, "inputs": inputs}
    landscape, data = Landscape(rsmcore.optimize(simulate, study)), Portable()
    model = landscape.model(landscape.formulation.labels[0])
    data.model(model)
    sources, (coding,) = json.loads(json.dumps([data.sources, data.codings], allow_nan=False))
    assert {source["kind"] for source in sources} == {"process", "shape", "composite"}
    coded, ((slopes,), levels) = np.array(coding["coded"]), coding["moves"]
    for size, moves in ((1.5 - coding["origin"][0], slopes), (1, levels[2])):
        for column, change in moves:
            coded[column] += size * change
    assert coded == pytest.approx(model.data.code(np.array([[1.5, 2]]))[0])
